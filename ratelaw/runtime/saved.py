"""A run folder read back: its result as the class that made it, and its problem."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from ratelaw.errors import InputError, RatelawError
from ratelaw.runtime.collaborate.consistency import Consistency
from ratelaw.runtime.collaborate.discrimination import Ranking
from ratelaw.runtime.collaborate.prediction import Prediction, Predictions
from ratelaw.runtime.estimate.appraisal import AppraisedFit
from ratelaw.runtime.estimate.benchmark import Benchmark
from ratelaw.runtime.estimate.front import Ensemble
from ratelaw.runtime.estimate.result import Fit
from ratelaw.runtime.identify.bootstrap import Bootstrap
from ratelaw.runtime.identify.design import Design
from ratelaw.runtime.identify.diagnostics import Diagnostics
from ratelaw.runtime.identify.fisher import Identifiability
from ratelaw.runtime.identify.profiles import Profiles
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import Result
from ratelaw.runtime.runs import MANIFEST, RESULT, RunFolder, damaged
from ratelaw.runtime.trajectories import TimeCourse


def _result_classes(saved: Mapping[str, Any]) -> dict[str, type[Result]]:
    """By kind of run. Where a kind has two, a field tells them apart."""
    return {
        "simulate": TimeCourse,
        "fit": AppraisedFit if "identifiability" in saved else Fit,
        "ensemble": Ensemble,
        "benchmark": Benchmark,
        "identify": Diagnostics if "aic" in saved else Identifiability,
        "profile": Profiles,
        "bootstrap": Bootstrap,
        "design": Design,
        "consistency": Consistency,
        "predict": Predictions if "predictions" in saved else Prediction,
        "discriminate": Ranking,
    }


def saved_result(folder: RunFolder) -> Result:
    classes = _result_classes(folder.result())
    if folder.kind not in classes:
        raise damaged(folder.path / MANIFEST, f"`{folder.kind}` is not a kind of run")
    result = folder.result(classes[folder.kind])
    try:  # fields of the wrong shape show only when they are used
        str(result), result.to_frame()
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(folder.path / RESULT, f"its fields do not fit together: {error!r}") from None
    return result


class Run:
    """What `load_run` returns. The result and the problem are read on first use, each without the other."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self.kind = folder.kind  # the command or function that made the run
        self.settings = folder.settings

    @cached_property
    def result(self) -> Any:
        """As the analysis returned it; of a search that is still going, the last checkpoint."""
        result = saved_result(self._folder)
        if isinstance(result, Fit | Ensemble):
            with suppress(RatelawError):  # then the methods that need the problem ask for it
                return replace(result, _problem=self.problem)
        return result

    @cached_property
    def problems(self) -> list[Problem]:
        """From the folder's copies of the inputs. `discriminate` has several, and `benchmark` none."""
        return self._folder.load_problems()

    @property
    def problem(self) -> Problem:
        if len(self.problems) != 1:
            raise InputError(f"the run in `{self._folder.path}` has {len(self.problems)} problems, not one")
        return self.problems[0]

    def __repr__(self) -> str:
        return f"<Run of {self.kind} in {str(self._folder.path)!r}>"


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a folder made by `--out` or `out=`, for its `result` and `problem`. See docs/run-folders.md."""
    return Run(RunFolder.open(path))
