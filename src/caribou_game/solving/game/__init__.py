"""Problems 2, 4 and 6: the Stackelberg game between the regulator and the companies, solved by backward induction.

Each forest management unit (FMU) has one company, a *follower*. The regulator, as *leader*, gives each a *level*, the
share that it must protect, so that the range meets its *target*. The company's *response* is its best *plan* at that
level: a *pattern* of protected patches with a harvest schedule. The *grid* holds the responses of all companies to all
levels, and the *menu* those that the leader may take. A *pick* takes one from each FMU. *Extra pieces* are the
connected components of protected or open land beyond those allowed, and a company's *loss* is the share of its revenue
that it gives up.

Start reading at ``induction``.
"""
