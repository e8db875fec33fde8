"""How large a demonstrations file may be. Readers check what a file declares before they unpack it."""

from ccil_rllib.errors import UserError

MAX_BYTES = 4 * 2**30
MAX_VALUES = 500_000_000


def check_size(name: object, size: int, values: int = 0) -> None:
    if size > MAX_BYTES or values > MAX_VALUES:
        amount = f"{size / 2**30:,.1f} GiB" if size > MAX_BYTES else f"{values:,} values"
        raise UserError(
            f"{name} is too large: it holds {amount}, and the limit is {MAX_BYTES // 2**30} GiB unpacked "
            f"or {MAX_VALUES:,} values. Keep fewer episodes."
        )
