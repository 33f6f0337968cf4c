"""Solve any problem under the rules on the undisturbed share: refuse, add cutting planes, or raise the target."""
