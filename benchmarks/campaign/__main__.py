"""The campaign's command line."""

import click

from benchmarks import campaign
from benchmarks.campaign.rounds import Campaign
from benchmarks.markdown import print_table
from benchmarks.plant import open_site


@click.command(help=campaign.__doc__.partition("\n")[0])
@click.option("--faults", default=1000, show_default=True, help="The least number to cause.")
@click.option("--seed", default=1, show_default=True)
def main(faults: int, seed: int) -> None:
    with open_site() as site:
        run = Campaign(site, seed)
        if not run.agent.disk.faults():
            click.echo("The disk will never be full: mounting a small tmpfs needs root.", err=True)
        while run.fault_count < faults:
            run.run_rounds(8)
            click.echo(f"{run.fault_count} faults, and every check has passed", err=True)
        rows = [
            (part, kinds.total(), ", ".join(f"{kind} {n}" for kind, n in sorted(kinds.items())))
            for part, kinds in sorted(run.faults.items())
        ]
        print_table(["part", "faults", "kinds"], [*rows, ("all", run.fault_count, "")])
        provoked = sum(len(each.provoked) for each in run.inputs)
        click.echo(f"{provoked} raisings and clearings were provoked.\n")
        print_table(["output", "checked"], [(each.title, each.summary()) for each in run.outputs])


if __name__ == "__main__":
    main()
