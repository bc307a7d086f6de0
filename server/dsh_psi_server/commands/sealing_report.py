"""What `seal` and `update` say before and after their work."""

import contextlib
from collections.abc import Callable, Iterator

from dsh_psi.frontend import console
from dsh_psi.plan.plan import Plan
from dsh_psi.planner.costs import MULTIPLICATIONS_TO_SEAL
from dsh_psi.protocol.sealed_layout import most_labels_in_a_match
from dsh_psi.psi.labels import LabelLayout
from dsh_psi.psi.scalars import seconds_per_product
from dsh_psi.sets.building.workers import Workers, local_workers
from dsh_psi.sets.sealed.folder import Labelling
from dsh_psi.sets.sealed.report import WEAKNESS, SealReport, UpdateReport
from dsh_psi.sets.sealed.seal import Crew
from dsh_psi.wording import counted, duration_text, size_text
from dsh_psi_server.commands.cluster import cluster_workers

_WEAK_ROWS_NAMED = 5
_CLIENTS_DEFAULT_LIMIT = 1 << 30


def announce_size(plan: Plan, labelling: Labelling | None) -> None:
    size = plan.sealed_layout.total_bytes
    if labelling:
        size += LabelLayout(plan.request.rows, labelling.label_bytes).total_bytes
    console.note(
        f"The set will weigh {size_text(size)}, for up to {counted(plan.request.rows, 'row')}, "
        "and sealing needs twice that on disk."
    )
    if size > _CLIENTS_DEFAULT_LIMIT:
        console.note(f"note: clients will need --max-set-bytes {size:d} or more.")


def announcing_crew(scheduler: str | None, insecure: bool) -> Crew:
    """Says how long the work will take, and shows its progress."""

    @contextlib.contextmanager
    def crew(tokens: int) -> Iterator[tuple[Workers, Callable[[int], None]]]:
        with workers_for(tokens, scheduler, insecure) as workers:
            at_once = workers.count
            seconds = tokens * MULTIPLICATIONS_TO_SEAL * seconds_per_product() / at_once
            console.note(
                f"Sealing will take about {duration_text(seconds)} on {counted(at_once, 'core')}."
            )
            with console.progress("sealing", tokens) as advance:
                yield workers, advance

    return crew


def workers_for(
    tokens: int, scheduler: str | None, insecure: bool
) -> contextlib.AbstractContextManager[Workers]:
    if not scheduler:
        return local_workers(tokens)
    console.note("note: the scheduler and its workers see the secret key and the rows.")
    return cluster_workers(scheduler, insecure=insecure)


def tell_of_rows(plan: Plan, report: SealReport, labelling: Labelling | None) -> None:
    largest = f", in groups of up to {report.largest_group:,}" if report.merged else ""
    print(
        f"{counted(report.merged, 'row')} merged with near-duplicates{largest}; "
        f"{len(report.weak):,} weak; {report.dropped:,} with a dropped token."
    )
    if labelling and report.largest_group > (most := most_labels_in_a_match(labelling.max_matches)):
        console.note(f"warning: a match shows only {most:,} labels of such a group.")
    epsilon = plan.request.epsilon
    if report.weak:
        named = ", ".join(map(str, report.weak[:_WEAK_ROWS_NAMED]))
        more = ", ..." if len(report.weak) > _WEAK_ROWS_NAMED else ""
        print(
            f"Weak rows ({named}{more}) are crowded by others, and a query that is only just near "
            f"misses them over {WEAKNESS * epsilon:.3g} of the time."
        )
    if report.miss > epsilon:
        console.note(
            f"warning: these rows are so crowded that a query which is only just near misses with "
            f"chance {report.miss:.3g}, above the plan's {epsilon:g}. Plan again with them as "
            "--background, or with a smaller --epsilon."
        )


def update_line(name: object, report: UpdateReport) -> str:
    if not report.fetch_bytes and not (report.added or report.changed or report.removed):
        return f"{name} already holds these rows, and stays at version {report.version}."
    reason = ", the whole set, which was sealed again" if report.resealed else ""
    changes = f"{report.added:,} added, {report.changed:,} changed, {report.removed:,} removed"
    if not (report.added or report.changed or report.removed):
        changes = "the same rows, with new row numbers as their labels"
    return (
        f"Updated {name} to version {report.version}: {changes}. "
        f"Each client will fetch {size_text(report.fetch_bytes)}{reason}."
    )
