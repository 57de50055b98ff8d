"""Saved results to take apart and alter."""

import io
import json
import zipfile

import numpy as np


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_members(path, members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def rewrite(path, name, change):
    members = members_of(path)
    write_members(path, members | {name: change(members[name])})


def edit_manifest(path, part=None, **fields):
    """Replace fields of the manifest, or of one of its parts."""
    manifest = json.loads(members_of(path)["manifest.json"])
    (manifest[part] if part else manifest).update(fields)
    rewrite(path, "manifest.json", lambda _: json.dumps(manifest))


def as_npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()
