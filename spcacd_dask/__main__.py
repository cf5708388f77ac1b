"""`python -m spcacd_dask` is `spcacd`."""

from .cli.main import main

if __name__ == "__main__":
    main()
