"""A stable merge sort for the compiled kernels, because numba's own sort takes seconds to compile."""

from __future__ import annotations

from caribou_game.solving.backend.compiling import Array, subroutine


@subroutine
def sort_descending(items: Array, count: int, key: Array, buffer: Array) -> None:
    """Sort the first ``count`` items in place by descending ``key[item]``. ``buffer`` is scratch space as long."""
    width = 1
    while width < count:
        # Merge each pair of neighbouring sorted runs of this width.
        for start in range(0, count - width, 2 * width):
            middle = start + width
            end = min(start + 2 * width, count)
            if key[items[middle - 1]] >= key[items[middle]]:
                continue  # the two runs are already in order
            for k in range(start, middle):
                buffer[k] = items[k]
            left, right, place = start, middle, start
            while left < middle:
                if right < end and key[items[right]] > key[buffer[left]]:
                    items[place] = items[right]
                    right += 1
                else:
                    items[place] = buffer[left]
                    left += 1
                place += 1
        width *= 2
