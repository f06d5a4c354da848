"""An E step from circuits: plan it, decode its counts and judge the result."""
