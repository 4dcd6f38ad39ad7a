"""Put the workflow's files into the wheel and the sdist, for `qmimo init`."""

import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class StudyFiles(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":  # it reads them from the checkout
            return
        root = Path(self.root)
        sys.path.insert(0, str(root / "src"))
        from qmimo.cli.init import PACKAGED, study_files

        home = Path(PACKAGED if self.target_name == "wheel" else "")
        build_data["force_include"] |= {str(root / name): str(home / name) for name in study_files(root)}
