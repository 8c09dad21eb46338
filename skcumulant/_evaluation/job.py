"""An estimator's settings, resolved for the data's columns, and what they cost."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import prod

from .._moments.tensor import Tensor
from .jackknife import MAX_RUNS
from .patterns import Declarations
from .plan import DOUBLING, Plan, Request
from .record import Record
from .selection import Entries, Selection

VARIANCES = ("plugin", "unbiased", "gaussian", "jackknife", None)
#: The places of the requests in a job's plan.
MEAN, SPREAD, CUMULANT = range(3)
# A plan's tables grow with its entries, so only modest ones outlive a fit.
KEPT_ENTRIES = 1 << 20


def marginal_request(n_columns: int, order: int, *, is_complex: bool) -> Request:
    """Ask for each column's mean (order 1) or unbiased variance (order 2)."""
    selection = Selection(n_columns, (False, is_complex)[:order], "diagonal")
    return Request(selection.variables(), "marginal", Declarations(is_complex))


@dataclass(frozen=True)
class Job(Record):
    """All that decides a result."""

    n_columns: int
    conjugate: tuple[bool, ...]
    entries: Entries = "all"
    is_complex: bool = False
    zero_mean: tuple[int, ...] = ()
    uncorrelated: bool | tuple[tuple[int, int], ...] = ()
    proper: bool = False
    method: str = "auto"
    variance: str | None = None
    block_size: int | None = None
    nan_policy: str = "raise"

    @property
    def selection(self) -> Selection:
        """The entries to estimate."""
        return Selection(self.n_columns, self.conjugate, self.entries)

    @property
    def omits_by_column(self) -> bool:
        """Whether a missing value leaves the rest of its row in use."""
        return self.nan_policy == "omit" and self.entries == "diagonal"

    @property
    def has_runs(self) -> bool:
        """Whether the moments are kept run by run, for the jackknife."""
        return self.variance == "jackknife" and self.block_size is None

    @property
    def variance_formula(self) -> str | None:
        """The variance's name, if it is a formula in the moments."""
        return None if self.variance == "jackknife" else self.variance

    def undeclared(self) -> "Job":
        """Return the same job for the k-statistic."""
        return replace(self, zero_mean=(), uncorrelated=(), proper=False, method="auto")

    @cached_property
    def plan(self) -> Plan:
        """The plan for the moments of all rows together."""
        return self._planned(for_blocks=False)

    @cached_property
    def block_plan(self) -> Plan:
        """The plan for one block's estimate, as its only request."""
        return self._planned(for_blocks=True)

    def lower_plan(self, order: int) -> Plan:
        """Plan the k-statistics of a lower order, on the same moments."""
        selection = replace(self.selection, conjugate=self.conjugate[:order])
        return self.plan.only(
            Request(
                selection.variables(), selection.storage, Declarations(self.is_complex)
            )
        )

    def _planned(self, *, for_blocks: bool) -> Plan:
        is_modest = self.selection.count <= KEPT_ENTRIES
        return (_kept_plan if is_modest else _plan)(replace(self), for_blocks)

    @property
    def min_block_size(self) -> int:
        """The rows that one estimate needs."""
        if self.block_size:
            return self.block_plan.min_rows(0)
        return self.plan.min_rows(CUMULANT)

    @property
    def min_rows(self) -> int:
        """The rows that the estimate and its variance need."""
        if self.variance == "jackknife":
            return 2 * self.block_size if self.block_size else self.min_block_size + 1
        needed = self.min_block_size
        if self.variance:
            needed = self.plan.min_rows(CUMULANT, self.variance)
        return needed + -needed % (self.block_size or 1)

    def planned_bytes(self, n_threads: int) -> int:
        """Estimate the memory beyond the input, without listing a tensor's entries."""
        selection, number = self.selection, 16 if self.is_complex else 8
        if selection.storage == "tensor":
            tensor = Tensor(
                self.n_columns,
                selection.order,
                is_complex=self.is_complex,
                squares=self.variance in DOUBLING,
            )
            n_sums, work = tensor.size, 2 * tensor.width * tensor.min_chunk * n_threads
        else:
            n_sums, work = self.plan.n_sums, 0
            n_sums += self.block_plan.n_sums if self.block_size else 0
        # Copies: one for each thread, and those that a merge or a shift makes.
        sums = n_sums * (n_threads + 4) * (MAX_RUNS if self.has_runs else 1)
        # The old result stays until the new one is complete.
        results = prod(selection.shape) * (4 if self.variance else 2)
        tables = selection.count * (3 * selection.order + 8)
        return number * (sums + work + results + tables)


def _plan(job: Job, for_blocks: bool) -> Plan:
    selection = job.selection
    declarations = Declarations(
        job.is_complex, job.zero_mean, job.uncorrelated, job.proper, job.method
    )
    cumulant = Request(selection.variables(), selection.storage, declarations)
    if for_blocks:
        return Plan([cumulant], job.n_columns)
    requests = [
        marginal_request(job.n_columns, order, is_complex=job.is_complex)
        for order in (1, 2)
    ]
    if job.variance_formula or not job.block_size:
        requests.append(cumulant._replace(quantity=job.variance_formula or "cumulant"))
    return Plan(requests, job.n_columns)


_kept_plan = lru_cache(maxsize=8)(_plan)
