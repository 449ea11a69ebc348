"""Questions to six record values, and to a test that was only inspected."""

import numpy as np

import iwjax as iw

lows = iw.LowerRecords(6).observe([5.8, 3.1, 2.2, 1.9, 1.4, 1.25])
post = iw.fit(lows, iw.InverseWeibull, iw.Prior(iw.Gamma(3.0, 2.0), iw.Gamma(2.0, 1.0)))
print(post.mean("shape"), post.interval("rate"), post.predict(iw.NextRecord(1)).interval())

visits = np.array([0.0, 200, 400, 600, 800, np.inf])
found = iw.Sample(lower=visits[:-1], upper=visits[1:], count=[2, 5, 7, 4, 22])
post, best = iw.fit(found, iw.Weibull), iw.mle(found, iw.Weibull)
print(post.interval("shape"), post.interval(iw.BLife(0.1)))
print(best.interval("shape", method="profile"))
