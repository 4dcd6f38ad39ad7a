"""How large a block may be. The config reads this too, so it imports no numerical code."""

MAX_GIGABYTES = 64
MAX_COUNT = 10**8  # of users or antennas; below it only drawing is refused, since the theory needs no block
BYTES_PER_SAMPLE = 400  # of a block and its receiver together, measured at the paper's size


def block_bytes(users: int, antennas: int, columns: int, subcarriers: int = 1) -> float:
    return BYTES_PER_SAMPLE * subcarriers * (antennas * columns + antennas * users + users * columns)


def require_room(users: int, antennas: int, columns: int, subcarriers: int = 1) -> None:
    gigabytes = block_bytes(users, antennas, columns, subcarriers) / 1e9
    if gigabytes > MAX_GIGABYTES:
        width = f" of {subcarriers} subcarriers" if subcarriers > 1 else ""
        raise ValueError(
            f"one block of {users} users, {antennas} antennas and {columns} columns{width} needs about "
            f"{gigabytes:.3g} GB; allowed: {MAX_GIGABYTES} GB"
        )
