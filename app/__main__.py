"""The `fractile` command, and `python -m app`."""

import warnings


def _check_processor() -> None:
    """Polars only warns of instructions that the processor lacks, and then crashes. So this precedes every import."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Missing required CPU features", RuntimeWarning)
        try:
            import polars  # noqa: F401
        except RuntimeWarning:
            raise SystemExit(
                "fractile: This processor lacks instructions that Polars needs, such as AVX2. Run "
                "`pip install 'polars[rtcompat]'`, or give the virtual machine its host's CPU type."
            ) from None


def main() -> None:
    _check_processor()
    from app import cli

    cli.main()


if __name__ == "__main__":
    main()
