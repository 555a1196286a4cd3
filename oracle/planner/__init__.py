"""The planner: approximate policy iteration on a known model, for networks too large to solve.

planning, plans                    the entry point `plan`, and what it returns
basis, slopes, value, products     the approximate relative value U, and its exact Q
fitting, paired_rollouts, descent  the fit of U's weights
acting, measuring                  the policy, and its simulated cost
events, beliefs                    the variants for slow networks, and for limited feedback
"""
