"""The `expcc` command: compile or solve, unless the first word names another command."""

import click
from click.shell_completion import CompletionItem, get_completion_class

from expcc.cli.ampl import FLAG, ampl
from expcc.cli.command import Command
from expcc.cli.convert import convert
from expcc.cli.generate import generate
from expcc.cli.inspection import check, info
from expcc.cli.plot import plot

_DEFAULT, _AMPL = "", " "  # names that no typed word selects


class _App(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args == ["-v"]:  # how a modelling system asks a solver for its version
            args = [_DEFAULT, "--version"]
        elif FLAG in args:
            args = [_AMPL, *args]
        elif args and (not args[0] or args[0] not in self.commands):
            args = [_DEFAULT, *args]
        elif not args and not ctx.resilient_parsing:
            raise click.UsageError(
                "give a model, as in: expcc in.cbf -o out.mps, or: expcc in.cbf --solve", ctx
            )
        return super().parse_args(ctx, args)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return {_DEFAULT: convert, _AMPL: ampl}.get(cmd_name) or super().get_command(ctx, cmd_name)

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        if incomplete.startswith("-"):
            return convert.shell_complete(click.Context(convert), incomplete)
        names = super().shell_complete(ctx, incomplete) if incomplete else []
        return names or [CompletionItem(incomplete, type="file")]


@click.command(cls=Command, sections={}, examples='eval "$(expcc completion bash)"    # in ~/.bashrc')
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that completes expcc in a shell."""
    completer = get_completion_class(shell)
    assert completer
    click.echo(completer(app, {}, "expcc", "_EXPCC_COMPLETE").source())


app = _App(
    commands=[check, info, generate, plot, completion],
    context_settings={"help_option_names": ["-h", "--help"]},
)
