"""What is saved."""

from brickwalk.project.folder import Project, is_project, new_project_folder, peek, projects_folder
from brickwalk.project.source import check_apart

__all__ = ["Project", "check_apart", "is_project", "new_project_folder", "peek", "projects_folder"]
