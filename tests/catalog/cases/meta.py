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
TABLES = fs.generator(
    "meta-two-arm-events", n=[6, 40], studies=6, control_risk=[0.05, 0.3], **EFFECTS
)
RARE = fs.generator("meta-two-arm-events", n=20, studies=4, control_risk=0.02, effect_type="lrr")
LARGE_TABLES = NULL_EVENTS | {"effect": 0.3}
NULL_TABLES = NULL_EVENTS | {"subgroups": [1, 2]}
SPARSE = fs.generator("meta-two-arm-events", n=[20, 50], studies=100, control_risk=0.03, effect=0.4)
MODERATORS = {"slopes": [0.2, -0.1], "moderators": ["normal", [0, 1, 3]]}
SLOPES = STUDIES | MODERATORS | {"n": 9}
EVEN = fs.generator("meta-effects", variances=0.05, n=12, tau2=0.1, effect=0.3, **MODERATORS)
LARGE_SLOPES = LARGE_STUDIES | MODERATORS | {"n": 150, "variances": [0.01, 0.03]}
SCALES = "lor", "lrr", "rd"
MH = {"pooling": "mantel-haenszel"}


# fmt: off
CASES = {
    ("generator", "meta-effects"): Entry(
        Draws("e3dd647f3268", "7be4d649da4c", variances=[0.01, 0.2, 0.03], n=7, **EFFECTS),
        Draws("03065bba8d7d", "e3b0c44298fc", variances=[0.1, 2], subgroups=[1, 2], shift=0.4),
        Draws("3f23353a6c2a", "0c5ce0e31c48",
              variances=[0.1, 2], n=5, moderator_names=["age", "dose"], **MODERATORS),
        revision=1,
    ),
    ("generator", "meta-two-arm-means"): Entry(
        Draws("f6622e56cf6b", "7be4d649da4c", n=[2, 8], studies=5, hedges="exact", **EFFECTS),
        Draws("89e695e7a21e", "adc091ca42d5", n=[30, 400], allocation=[2, 1], effect_type="d"),
        Draws("30146a3f9cd6", "7e19e123ff27",
              n=10, studies=3, allocation=[[2, 1], [1, 3]], **MODERATORS),
        revision=1,
    ),
    ("generator", "meta-two-arm-events"): Entry(
        Draws("b3fb0bf8b4d1", "7be4d649da4c", n=60, studies=5, control_risk=0.15, **EFFECTS),
        Draws("456506ae3520", "869c0eaac712",
              n=60, studies=5, control_risk=0.15, slopes=0.3, **EFFECTS),
        Draws("35e2f6ea7899", "7be4d649da4c",
              n=[9, 900], control_risk=[0.1, 0.001], effect_type="lrr", **EFFECTS),
        Draws("0ec873fe1f16", "2d793d11ad1b",
              n=[60, 10**6], control_risk=0.02, effect_type="rd", effect=-0.02),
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
        *(Pin(digits, [RARE, TABLES], **options) for digits, options in [
            ("86b86d9712d1", {"effect": "lor", "tau2": "dl"}),
            ("6d7969d0353a", {"effect": "lrr"}),
            ("0e0e777bc69f", {"effect": "rd", "tau2": "fixed"}),
            ("229413a366c7", MH),
            ("443b995f0bd8", {**MH, "effect": "rd"}),
            ("ee637e667fd7", {"pooling": "peto"}),
        ]),
        *(Size(NULL_EVENTS, effect=scale, **MH, **SLOW) for scale in SCALES),
        Size(SPARSE | {"effect": 0}, pooling="peto", **SLOW),
        Size(SPARSE | {"effect_type": "lrr"}, margin=0.4, **MH, **SLOW),
        *(Covers(LARGE_TABLES, effect=scale, tau2="fixed") for scale in SCALES),
        *(Covers(SPARSE, effect=scale, **MH) for scale in SCALES),
        Covers(NULL_EVENTS | {"effect": 0.01}, pooling="peto"),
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
        Pin("7c813380187e", [RARE, TABLES], tau2="dl", **MH),
        Pin("c907ca160bca", [RARE, TABLES], tau2="dl", pooling="peto"),
        Size(NULL_STUDIES, tau2="dl"),
        Size(LARGE_TABLES, tau2="dl", effect="rd", **MH, **SLOW),
        Size(NULL_EVENTS, tau2="dl", pooling="peto", **SLOW),
        *(
            Covers(NULL_EVENTS | {"tau2": 1e-4, "effect_type": scale}, limits=True, **options)
            for scale, options in [
                ("lor", {"effect": "lor", "pooling": "peto"}),
                ("lrr", {"effect": "lrr", **MH}),
                ("rd", {"effect": "rd"}),
            ]
        ),
        *(Covers(LARGE_STUDIES, tau2=name, limits=True) for name in ("dl", "pm", "reml")),
        revision=1,
    ),
    ("method", "meta-subgroups"): Entry(
        Pin("31bce97358e0", STUDIES),
        Pin("bdbd1af5b43c", STUDIES, weights="fixed"),
        Pin("ba4c36c10cb5", STUDIES, weights="separate"),
        Pin("434413fb64d7", STUDIES, weights="overall"),
        Pin("5b2bf4f004f3", STUDIES, tau2="reml"),
        Pin("2014060c74f9", STUDIES, tau2="pm", weights="separate"),
        Pin("12d52d74a6ca", TABLES, weights="fixed", effect="lrr", **MH),
        Size(NULL_STUDIES, weights="fixed"),
        Size(NULL_TABLES, weights="fixed", **MH, **SLOW),
        Size(MANY_STUDIES, **SLOW),
        revision=1,
    ),
    ("method", "meta-regression"): Entry(
        Pin("afaeb24570ab", SLOPES),
        Pin("76d58d25373d", SLOPES, tau2="fixed", term="x1", alternative="greater", level=0.9),
        Pin("e9d1d29e766c", SLOPES, tau2="dl", knapp_hartung=True, moderators="x1 * x2 + subgroup"),
        Pin("fbcb73066963",
            SLOPES, tau2="pm", knapp_hartung_floor=True, term="x2", alternative="less"),
        Pin("57e5c43b075e", SLOPES, term="x1", margin=0.1, knapp_hartung=True),
        Pin("22a9fe8a2bb5", TABLES | MODERATORS, effect="lrr", moderators="x1"),
        Size(EVEN | {"slopes": 0}, knapp_hartung=True, **SLOW),
        Size(EVEN, tau2="dl", knapp_hartung=True, term="x1", margin=0.2, **SLOW),
        Size(NULL_STUDIES, tau2="fixed", moderators="subgroup", **SLOW),
        *(Covers(LARGE_SLOPES, tau2=name, knapp_hartung=True) for name in ("dl", "pm", "reml")),
        *(
            Covers(NULL_EVENTS | {"slopes": 0.01, "effect_type": scale}, tau2="fixed", effect=scale)
            for scale in SCALES
        ),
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
