import typer


def command() -> None:
    """Show the models, recipes and papers that ship."""
    from pipeline.output.analysis.plain import plain_text
    from pipeline.output.analysis.starters import shipped

    typer.echo(plain_text(shipped()))
