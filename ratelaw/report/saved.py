"""The result in a run folder, as the class that made it."""

from ratelaw.runtime.collaborate.consistency import Consistency
from ratelaw.runtime.collaborate.discrimination import Ranking
from ratelaw.runtime.collaborate.prediction import Prediction, Predictions
from ratelaw.runtime.estimate.appraisal import AppraisedFit
from ratelaw.runtime.estimate.benchmark import Benchmark
from ratelaw.runtime.estimate.front import Ensemble
from ratelaw.runtime.identify.bootstrap import Bootstrap
from ratelaw.runtime.identify.design import Design
from ratelaw.runtime.identify.diagnostics import Diagnostics
from ratelaw.runtime.identify.fisher import Identifiability
from ratelaw.runtime.identify.profiles import Profiles
from ratelaw.runtime.results import Result
from ratelaw.runtime.runs import MANIFEST, RESULT, RunFolder, damaged
from ratelaw.runtime.trajectories import TimeCourse


def saved_result(run: RunFolder) -> Result:
    fields = run.result()
    kinds = {
        "simulate": TimeCourse,
        "fit": AppraisedFit,
        "ensemble": Ensemble,
        "benchmark": Benchmark,
        "identify": Diagnostics if "aic" in fields else Identifiability,
        "profile": Profiles,
        "bootstrap": Bootstrap,
        "design": Design,
        "consistency": Consistency,
        "predict": Predictions if "predictions" in fields else Prediction,
        "discriminate": Ranking,
    }
    if run.kind not in kinds:
        raise damaged(run.path / MANIFEST, f"`{run.kind}` is not a kind of run")
    result = run.result(kinds[run.kind])
    try:  # fields of the wrong shape show only when they are used
        str(result), result.to_frame()
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(run.path / RESULT, f"its fields do not fit together: {error!r}") from None
    return result
