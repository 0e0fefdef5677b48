from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

import ratelaw
from ratelaw.cli import options, output
from ratelaw.errors import InputError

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
    if settings and file is None:
        raise InputError("`--set` changes the problem, so it needs FILE")
    result = ratelaw.verify(certificate, options.load(file, settings) if file else None)
    output.finish(result, as_json)
    if not result.valid:
        raise Exit(1)
