"""What stands for rtdkit's own modules in the fingerprint of a user's function that calls them.

A library counts by its file and its version, so an upgrade makes a store repeat the function's runs. rtdkit
gives the same runs in every release, so its modules count for ever as they did in release 1. If a public
name moves to another module, its value here moves with it.
"""

_RELEASE_1 = {
    "rtdkit": "a9cca4bb90ab81f719d6f76d7d77e61f8123cbdfb7a81527f83f52bb2c2b3ecd",
    "rtdkit.errors": "56e6e7e4944d00129a43a20154c6c494f2914f32ffe19c368fe5773f0f4d593f",
    "rtdkit.sat.cnf": "8a5655455fb6ba02073516c7b3a11626184699d76a41e8d3bc80a6f0349c015a",
    "rtdkit.sat.command": "db31632ef8655978ce8f0af8ce1285de547b4c5bbf5ddc2e5edac3e18cfa4d57",
    "rtdkit.sat.dimacs": "d80e85bd4e50b8cf72bd4f3bf0cd9b8f13f2471adcd3a759db52d41eb94cf098",
    "rtdkit.sat.generate": "edfd954561c9b8707776fa9583c236fa9a60fccd54f738261e4adaf773de8353",
    "rtdkit.sat.solvers": "67a3cab60097b34733a6d3ec04691b31bd0356444581f02207ee143f69798fa5",
    "rtdkit.experiment.measure": "93825d6897ca10ed390deec44e4c8962dbda6b09835cb222f34a5082b8bba687",
    "rtdkit.experiment.strategies": "15857b4ac2f3a4241f58953cebe16a349205aaeb64c487bbcd23d3416dd95f32",
    "rtdkit.experiment.external.function": "7283faeec6ff055f5a5e9e639a4905a90f1d94458b7242d1ad41a7ae52cd512a",
    "rtdkit.runs.read": "2113047203e427f2e012a8b807993aff589598ea968ed067ac0e214c568466c8",
    "rtdkit.runs.write": "97b2731be0f80e309ed956766c4bd85d8d0dae23603872c6ae7e13da86deae79",
    "rtdkit.plot": "1d4b830d8419acc62c5d88f03ccaa230dff65022a41bee6030d9aee4c40dc9a6",
    "rtdkit.report": "e406dd323bd455f3ac4a323a4bfbda106e1d5235e1e0d019d579c7d1931324be",
    "rtdkit.plot.analyses": "4998921de0114997fe78dcc728cc957697aafb8108f2607b69e239f3057e51c2",
    "rtdkit.plot.distributions": "885c8a7675d49240973278776e311c4c4b96fc758e93f14fc3ce202d5244eb0e",
    "rtdkit.report.assessment": "94050ff35c7927512544d7b00f7368121e93ebb224f4a6a812b383f8fbe235d9",
    "rtdkit.report.display": "3d90fbc879eb4454c65022bd29a58e2135d4a7b527ebb877f2c37772d7e13b58",
    "rtdkit.stats": "86a4879978aed468047783b33e9107ffb6d3ef3b2308d151307cd4aea869007c",
    "rtdkit.stats.anytime": "20568d84a48621fa0cba0d66e60e1ff537203ec533cbb0e784e5a44093db1ccc",
    "rtdkit.stats.compare": "7788a514957e34abf7d95175a69fd8d02493a7dfbafa17e3c01dc426842e21a3",
    "rtdkit.stats.cutoffs": "51de0a5fd643b4b1bd491c673cbb6fb1d33e784f83ea7359d0047ea9b14b66d0",
    "rtdkit.stats.rtd": "5edf9140eb6541a552cd48a9fa7eccd857a35f054709f7af2725da1eed4af25f",
    "rtdkit.stats.fit": "8b3ff04b4c11eb2edfaad85c096b80dcd3869177780a59daa7b3ecf780e0a2d0",
    "rtdkit.stats.speedup": "645915adf33bbbd3d842e1e924a74144d7763793c61a9d3d1d94b71709a4b4dc",
    "rtdkit.stats.restart": "e54a4895dbdb1d29fdeaff9803056d438f858a9c9d1fbae464833ceef5f30e07",
    "rtdkit.stats.testset": "26d47cc90e820034bd19ddcbf0a849c0eaa38f7e6b0ced21f8d1df5b5015fefc",
}


def own_origin(module: str) -> str:
    return f"{_RELEASE_1.get(module, '')} 0.1.0"
