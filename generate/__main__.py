from generate.files import ROOT, generated, leftovers

files = generated()
for path in leftovers(files):
    path.unlink()
    print("removed", path.relative_to(ROOT))
for path, text in files.items():
    if not path.is_file() or path.read_text("utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
        print("wrote", path.relative_to(ROOT))
