"""The cases of the meta family."""

import fastsim as fs
from tests.catalog.cases.forms import SLOW, Covers, Draws, Entry, Pin, Size

EFFECTS = {"effect": 0.3, "tau2": 0.05, "subgroups": [1, 2]}
STUDIES = fs.generator("meta-effects", variances=[0.01, 0.2, 0.03], n=7, **EFFECTS)
NULL_STUDIES = fs.generator("meta-effects", variances=[0.01, 0.2, 0.03], n=8, subgroups=[1, 2])
MANY_STUDIES = fs.generator(
    "meta-effects", variances=[0.01, 0.2, 0.03], n=400, tau2=0.1, subgroups=[1, 2]
)
NULL_MEANS = fs.generator("meta-two-arm-means", n=[10**5, 10**6], studies=6)
NULL_EVENTS = fs.generator("meta-two-arm-events", n=[10**5, 10**6], studies=6, control_risk=0.2)
LARGE_STUDIES = fs.generator("meta-effects", variances=[0.01, 0.2], n=500, effect=0.3, tau2=0.1)


# fmt: off
CASES = {
    ("generator", "meta-effects"): Entry(
        Draws("e3dd647f3268", "7be4d649da4c", variances=[0.01, 0.2, 0.03], n=7, **EFFECTS),
        Draws("03065bba8d7d", "e3b0c44298fc", variances=[0.1, 2], subgroups=[1, 2], shift=0.4),
        revision=1,
    ),
    ("generator", "meta-two-arm-means"): Entry(
        Draws("f6622e56cf6b", "7be4d649da4c", n=[2, 8], studies=5, hedges="exact", **EFFECTS),
        Draws("89e695e7a21e", "adc091ca42d5", n=[30, 400], allocation=[2, 1], effect_type="d"),
        revision=1,
    ),
    ("generator", "meta-two-arm-events"): Entry(
        Draws("b3fb0bf8b4d1", "7be4d649da4c", n=60, studies=5, control_risk=0.15, **EFFECTS),
        revision=1,
    ),
    ("method", "meta-pooled"): Entry(
        Pin("44a22cb11ec8", STUDIES, tau2="fixed"),
        Pin("9d8254b2b03f", STUDIES, tau2="dl", knapp_hartung=True),
        Pin("214868ea3a39", STUDIES, tau2="pm"),
        Pin("62c10c7109e2", STUDIES, knapp_hartung_floor=True),
        Pin("8f55f3c5e3d9", STUDIES, alternative="greater", level=0.9),
        Pin("66698847f006", STUDIES, alternative="less", knapp_hartung=True),
        Pin("5edc57a0ec92", STUDIES, margin=[0.1, 0.6], knapp_hartung=True),
        Size(LARGE_STUDIES, tau2="dl", margin=0.3, alternative="greater", **SLOW),
        Size(NULL_MEANS, tau2="fixed"),
        Size(NULL_EVENTS, tau2="fixed", alternative="less"),
        Size(MANY_STUDIES, **SLOW),
        Size(MANY_STUDIES, tau2="dl", knapp_hartung=True, **SLOW),
        Covers(LARGE_STUDIES),
        Covers(LARGE_STUDIES, tau2="dl", knapp_hartung=True),
        Covers(LARGE_STUDIES, tau2="pm"),
        Covers(LARGE_STUDIES | {"tau2": 0}, tau2="fixed"),
        revision=1,
    ),
    ("method", "meta-heterogeneity"): Entry(
        Pin("29d2cd1e0523", STUDIES, limits=True),
        Pin("8fc903979e02", STUDIES, tau2="dl"),
        Pin("fcfc08d24533", STUDIES, tau2="pm", level=0.9),
        Size(NULL_STUDIES, tau2="dl"),
        *(Covers(LARGE_STUDIES, tau2=name, limits=True) for name in ("dl", "pm", "reml")),
        revision=1,
    ),
    ("method", "meta-subgroups"): Entry(
        Pin("31bce97358e0", STUDIES),
        Pin("bdbd1af5b43c", STUDIES, weights="fixed"),
        Pin("ba4c36c10cb5", STUDIES, weights="separate"),
        Pin("434413fb64d7", STUDIES, weights="overall"),
        Size(NULL_STUDIES, weights="fixed"),
        Size(MANY_STUDIES, **SLOW),
        revision=1,
    ),
    ("method", "meta-egger"): Entry(
        Pin("4ea830350045", STUDIES),
        Pin("99763723e6b7", STUDIES, alternative="greater"),
        Pin("ca2bb288dd2d", STUDIES, alternative="less"),
        Pin("a39892093931", STUDIES, margin=0.5, alternative="less"),
        Size(NULL_STUDIES),
        revision=1,
    ),
}
# fmt: on
