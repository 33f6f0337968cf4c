"""A sort for the kernels. numba's own takes seconds to compile."""

from __future__ import annotations

from caribou_game.solving.backend.compiling import Array, compiled


@compiled
def sort_falling(items: Array, count: int, key: Array, spare: Array) -> None:
    """Put the first ``count`` items in falling order of ``key[item]``, by merging. Ties keep their order."""
    width = 1
    while width < count:
        for start in range(0, count - width, 2 * width):
            middle, end = start + width, min(start + 2 * width, count)
            if key[items[middle - 1]] >= key[items[middle]]:
                continue
            for k in range(start, middle):
                spare[k] = items[k]
            left, right, place = start, middle, start
            while left < middle:
                if right < end and key[items[right]] > key[spare[left]]:
                    items[place], right = items[right], right + 1
                else:
                    items[place], left = spare[left], left + 1
                place += 1
        width *= 2
