"""From a landscape and a problem to a verified result. Start at ``run``.

Each forest management unit (FMU) is harvested by one company. A *pattern* says which patches are protected, and a
*plan* adds a harvest for each FMU. The *target* is the share of the range to protect. In the games the regulator is the
*leader* and gives each company, a *follower*, a *level*: the share of its FMU to protect. The company's best plan for a
level is its *response*. The glossary in the manual has the other terms.
"""
