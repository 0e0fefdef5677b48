from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

import ratelaw
from ratelaw.cli import options, output

EXAMPLES = ["ratelaw verify run", "ratelaw verify run/certificate.json cubic-decay.kin"]


def verify(
    certificate: Annotated[Path, Argument(metavar="CERTIFICATE", help="A certificate, or its run folder.")],
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="The problem, to test the certificate against it.")
    ] = None,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Check a certificate, with no solver.

    The exit status is 1 if it is not valid.
    """
    result = ratelaw.verify(certificate, options.load(file, settings) if file else None)
    output.finish(result, as_json)
    if not result.valid:
        raise Exit(1)
