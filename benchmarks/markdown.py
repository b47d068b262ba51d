"""Tables, in the form in which the docs hold them."""

from collections.abc import Callable, Iterable, Sequence

import click


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as soon as it has been measured."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def run(description: str | None, *tables: Callable[[], None]) -> None:
    """A command line that prints the tables named, or else all."""
    named = {each.__name__.replace("_", "-"): each for each in tables}

    @click.command(help=description)
    @click.argument("names", nargs=-1, type=click.Choice(named))
    def main(names: tuple[str, ...]) -> None:
        for name in names or named:
            named[name]()

    main()
