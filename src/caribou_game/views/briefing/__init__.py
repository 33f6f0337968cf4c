"""The briefing that opens every report and every summary: what a plan does, whether it passes, what it costs and what
it rests on. It is for a reader who knows none of the program's options, so it names no option and no file.
"""
