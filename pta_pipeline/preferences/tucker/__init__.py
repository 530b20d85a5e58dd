"""The paper's method, HCTD. Read it in this order:

`tensors` (Xr, Xh, Y), `category_context` (Z), `objective`, its two solvers `block_updates` and
`gradient_descent`, `decomposition` (the loop that runs them), and `tucker_model` (factors to preferences).
"""
