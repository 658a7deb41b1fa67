"""All that the user has asked for, at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass

from brickwalk.engine.resources import Resources
from brickwalk.errors import SeedError
from brickwalk.project.choices import Choices
from brickwalk.seeds.history import Revision
from brickwalk.seeds.styles import LabelStyle


@dataclass(frozen=True, eq=False)
class EngineState:
    revision: Revision
    styles: Mapping[int, LabelStyle]
    choices: Choices
    resources: Resources

    @property
    def is_cropped(self) -> bool:
        """Whether the resources are for the region. They follow it only once they are needed."""
        region = self.revision.annotation.region
        return self.resources.box == (region.box if region else self.resources.whole.levels[0].box)

    def check_enough(self) -> None:
        """A locked label counts, and with one there may be nothing left to do."""
        annotation, labels, where = self.revision.annotation, {*self.revision.labels}, ""
        if region := annotation.region:
            spacing = self.resources.whole.levels[0].spacing
            seeds = annotation.within_region(self.revision.seeds, spacing)
            labels, where = {s.label for s in seeds if s.label is not None}, " in the region"
            labels |= {n for n, mask in annotation.locked.items() if mask.meeting(region.box)}
        if len(labels) > 1 or annotation.start:
            return
        if annotation.locked and labels <= {0, *annotation.locked}:
            return
        if not labels:
            raise SeedError(
                f"There are no seeds{where}. Add some on an object and on the background (label 0)."
            )
        missing = "an object (such as label 1)" if labels == {0} else "the background (label 0)"
        raise SeedError(
            f"Only label {labels.pop()} has seeds{where}, and at least two labels are needed. "
            f"Add seeds on {missing}."
        )
