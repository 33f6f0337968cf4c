"""Plan connected wildlife habitat on land that several companies harvest."""
