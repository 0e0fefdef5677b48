"""The published problems with a best known value: which does `auto` reach within 1.92, from random starts?

    python benchmarks/best_known.py --workers 2 [NAME ...] [--max-time 300] [--seeds 1] [--out FOLDER]

Each fit stops at its target. Run it again with the same folder to go on where it stopped.
"""

import studies

from ratelaw.cli.main import main

if __name__ == "__main__":
    parser = studies.parser(__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--max-time", default=300)
    parser.add_argument("--seeds", default=1)
    parser.add_argument("--out", default="best-known")
    given = vars(parser.parse_args())
    collection, names = given.pop("data") / "petab-benchmarks", given.pop("names")
    options = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
    main(["benchmark", str(collection), "--resume", *options, *(f"--problem={name}" for name in names)])
