"""Day-ahead load forecasts and meter errors.

From Martín, Moreno, Rodríguez, Jiménez and Fernández, "A Hybrid Approach to Short-Term Load Forecasting Aimed
at Bad Data Detection in Secondary Substation Monitoring Equipment". `check.check_meter` does all of it.
"""
