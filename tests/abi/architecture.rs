//! Data flows one way: no file of the library imports itself through others.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

type Module = Vec<String>;

/// The text of every file but the tests, by its module path.
fn read_modules(folder: &Path, path: &Module, texts: &mut BTreeMap<Module, String>) {
    for entry in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = entry.file_stem().unwrap().to_str().unwrap();
        let module = [&path[..], &[name.to_owned()]].concat();
        match name {
            _ if entry.is_dir() => read_modules(&entry, &module, texts),
            "tests" | "lib" => {}
            "mod" => drop(texts.insert(path.clone(), fs::read_to_string(&entry).unwrap())),
            _ => drop(texts.insert(module, fs::read_to_string(&entry).unwrap())),
        }
    }
}

/// The modules that the `use` lines of a file name.
fn imports(module: &Module, texts: &BTreeMap<Module, String>) -> BTreeSet<Module> {
    let lines = texts[module]
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("use "));
    let mut found = BTreeSet::new();
    for line in lines {
        let (stem, list) = line.trim_end_matches([';', '}']).split_once('{').unwrap_or((line, ""));
        for item in list.split(", ") {
            let mut path = module.clone();
            for part in stem.trim_end_matches(';').split("::").chain(item.split("::")) {
                match part {
                    "crate" => path.clear(),
                    "super" => drop(path.pop()),
                    "" | "self" => {}
                    _ => path.push(part.to_owned()),
                }
            }
            let mut prefixes = (1..=path.len()).rev().map(|length| path[..length].to_vec());
            found.extend(prefixes.find(|prefix| texts.contains_key(prefix)));
        }
    }
    found.remove(module);
    found
}

#[test]
fn no_files_import_each_other() {
    let mut texts = BTreeMap::new();
    read_modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut texts);
    let mut graph: BTreeMap<_, _> =
        texts.keys().map(|module| (module, imports(module, &texts))).collect();
    assert!(graph.values().map(BTreeSet::len).sum::<usize>() > 2 * graph.len());
    while let Some(&leaf) =
        graph.keys().find(|module| graph[*module].iter().all(|to| !graph.contains_key(to)))
    {
        graph.remove(leaf);
    }
    assert!(graph.is_empty(), "these are in a cycle, or import one: {:?}", graph.keys());
}

#[test]
fn no_two_thresholds_share_a_name() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/thresholds.rs");
    let text = fs::read_to_string(path).unwrap();
    let names = text.split("pub(crate) const ").skip(1).filter_map(|rest| rest.split(':').next());
    let mut seen = BTreeSet::new();
    let repeated: Vec<&str> = names.filter(|&name| !seen.insert(name)).collect();
    assert!(seen.len() > 50 && repeated.is_empty(), "{repeated:?}");
}
