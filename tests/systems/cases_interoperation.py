CASES = []
HOST_SIDE = ["as_system", "to_control", "to_scipy"]
