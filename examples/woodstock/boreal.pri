; A made-up Woodstock model. None of its figures describes a real place. Periods last 10 years.
LANDSCAPE   [boreal.lan]
YIELDS      [boreal.yld]
ACTIONS     [boreal.act]
TRANSITIONS [boreal.trn]
