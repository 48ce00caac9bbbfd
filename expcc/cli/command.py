"""How a command is declared: options in titled sections, which --help keeps, and examples below them."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

PATH = click.Path(readable=False)  # it completes as a file; whether that exists is for the reader to say


class _Context(click.Context):
    @property
    def command_path(self) -> str:
        return super().command_path.strip()  # the main command has no name


class Command(click.Command):
    context_class = _Context

    def __init__(
        self, sections: Mapping[str, Sequence[click.Option]], examples: str, **settings: Any
    ) -> None:
        super().__init__(**settings)
        self.sections, self.examples = sections, examples
        self.params += [option for section in sections.values() for option in section]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {title: [] for title in (*self.sections, "Options")}
        titles = {option.name: title for title, section in self.sections.items() for option in section}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups[titles.get(parameter.name, "Options")].append(record)
        if not ctx.info_name and ctx.parent and isinstance(parent := ctx.parent.command, click.Group):
            commands = [(name, command.get_short_help_str(70)) for name, command in parent.commands.items()]
            groups["Other commands (each has a --help)"] = commands
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)
        with formatter.section("Examples"):
            formatter.write("".join(f"  {line}\n" for line in self.examples.splitlines()))


def option(usage: str, kind: Any, text: str, name: str | None = None, **settings: Any) -> click.Option:
    """An option as --help shows it, such as "-o --output FILE". Its value goes to the parameter `name`.

    `kind` is a type of click, a list of choices, or `bool` for a flag.
    """
    flags = [word for word in usage.split() if word.startswith("-")]
    name = name or flags[-1].lstrip("-").replace("-", "_")
    if kind is bool:
        return click.Option([*flags, name], is_flag=True, help=text, **settings)
    kind = click.Choice(kind) if isinstance(kind, list | tuple) else kind
    metavar = " ".join(usage.split()[len(flags) :]) or None
    return click.Option([*flags, name], type=kind, metavar=metavar, help=text, **settings)
