"""Twelve questions to one life test, in hours."""

import iwjax as iw

test = iw.Type2(n=25, r=8).observe([420.0, 760, 1310, 1550, 2080, 2640, 2900, 3710])
post = iw.fit(test, iw.Weibull)
belief = iw.Prior(iw.Gamma(4.0, 2.0), scale=iw.LogNormal(8.5, 0.8))
answers = [
    post.mean("shape"),
    post.estimate("shape", iw.GeneralEntropy(0.5)),
    *post.interval("shape"),
    *post.interval("scale"),
    *post.interval("shape", hpd=True),
    *post.interval(iw.BLife(0.05)),
    *post.interval(iw.Reliability(1000.0)),
    *post.predict(iw.Remaining(2)).interval(),
    *post.predict(iw.Future(3, 12)).interval(),
    *post.predict(iw.FailuresWithin(800.0)).interval(),
    *iw.mle(test, iw.Weibull).interval("shape"),
    *iw.fit(test, iw.Weibull, belief).interval(iw.BLife(0.05)),
]
print(*answers)
