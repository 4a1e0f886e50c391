"""The errors that a user can put right."""


class UserError(Exception):
    """Bad input. The message names the cause and the fix, and is shown without a traceback."""


class SettingsError(UserError):
    """An unknown setting, a bad value, or a settings or class file that cannot be read."""


class InputError(UserError):
    """A message or a bag that cannot be used."""


class MapFileError(UserError):
    """A map file that is missing, damaged, too new or cannot be written."""


class EditError(UserError):
    """An edit that cannot be read or applied. The message names its line."""
