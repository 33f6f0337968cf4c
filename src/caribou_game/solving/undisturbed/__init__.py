"""Solve any problem under ``min_undisturbed`` and ``min_fmu_undisturbed``, the rules on the undisturbed share.

Each rule sets a *limit* on the *footprint* of the harvest, which is the land that its cuts and their buffers disturb.
Start at ``targets``. It refuses a share that is out of reach (``reachability``), and then takes one of two ways.

- Where whoever is bound by a rule also plans the harvests, the harvests are planned under its limit. That is so for
  each company's own rule, and for the range's rule in problems 5 and 7 and on the frontier. ``portfolio`` adds this to
  the ordinary solvers: ``limited_solve`` chooses a pattern with its harvests, and ``subproblem`` one FMU's harvest for
  a given pattern. Both use the methods in ``harvests``.
- Elsewhere the companies harvest as they please, and the regulator keeps the range's rule only by protecting other
  land, or more. That is in ``indirect``.
"""
