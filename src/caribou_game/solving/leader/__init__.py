"""The leader's problem in the Stackelberg game: choose one of each company's responses.

``menu`` holds the responses and ``rules`` the constraints on a choice of them. ``choosing`` puts the leader's
questions to two exact methods, label setting (``labels``) and a MIP (``mip``). ``refusal`` explains infeasibility.
"""
