"""Running `python -m spcacd_dask` is the same as running `spcacd`."""

from .cli.main import main

if __name__ == "__main__":
    main()
