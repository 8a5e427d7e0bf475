"""A flag for every scalar config key, made from the Config model itself."""

import inspect
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand

_META = "kalrx.config_flags"


class WithConfigFlags(TyperCommand):
    """A subcommand with the flags; `config_flags` gives their values.

    They are made only once the subcommand is chosen, because the model takes a while to import.
    """

    _keys: tuple[str, ...] = ()

    def get_params(self, ctx: Any) -> list[Any]:
        if not self._keys:
            own = {each.name for each in self.params}
            flags = [each for each in _flags() if each.name not in own]
            self._keys = tuple(each.name for each in flags)
            self.params += flags
        return super().get_params(ctx)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        rest = super().parse_args(ctx, args)
        ctx.meta[_META] = {key: ctx.params.pop(key, None) for key in self._keys}
        return rest

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Plain help, in the sections that the options name."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            title = getattr(each, "rich_help_panel", None) or f"{each.param_type_name.title()}s"
            if record := each.get_help_record(ctx):
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def config_flags(context: typer.Context) -> dict[str, Any]:
    """The config keys that were given as flags, spelled as `Config.parse` takes them."""
    from kalrx.io.config_file import normalise

    return normalise(context.meta[_META])


def _flags() -> list[Any]:
    from kalrx.config import Config
    from kalrx.io.config_file import UNITS, scalar_keys

    parameters = []
    for key, kind in scalar_keys().items():
        field, flag = Config.model_fields[key], key.replace("_", "-")
        choices = [each for each in get_args(field.annotation) if isinstance(each, str)]
        usual = {"Hz": "HZ", "s": "SECONDS"}.get(UNITS.get(key, ""), "NUMBER" if kind is float else "NAME")
        option = typer.Option(
            f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}",
            metavar=None if kind is bool else usual,
            help=(field.description or "") + (f": {', '.join(choices)}." if choices else "."),
            rich_help_panel="Receiver (what is omitted is learned)",
        )
        annotation = Annotated[bool | None, option] if kind is bool else Annotated[str | None, option]
        parameters.append(
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )

    def holder() -> None: ...

    holder.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    holder.__annotations__ = {each.name: each.annotation for each in parameters}
    app = typer.Typer(add_completion=False)
    app.command()(holder)
    return list(typer.main.get_command(app).params)
