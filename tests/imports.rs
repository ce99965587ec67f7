//! Checks that imports run one way in every crate, and that the library's imports match the map in
//! `docs/internals.md`. It does not look inside macros.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
    sync::LazyLock,
};

use syn::{ItemMod, ItemUse, UseTree, visit::Visit};

type Route = Vec<String>;

/// Each file's module, and every path that the file names. All start at the crate's root.
type Files = BTreeMap<Route, Vec<Route>>;

static LIBRARY: LazyLock<Files> = LazyLock::new(|| read_crate("../src"));

fn read_crate(folder: &str) -> Files {
    let mut files = Files::new();
    read_folder(Path::new(folder), &[], &mut files);
    files
}

fn read_folder(folder: &Path, module: &[String], files: &mut Files) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let own = (!["mod", "lib", "main"].contains(&stem)).then(|| stem.to_owned());
        let module: Route = module.iter().cloned().chain(own).collect();
        if path.is_dir() {
            read_folder(&path, &module, files);
        } else if path.extension().is_some_and(|ending| ending == "rs") {
            let mut names = Names { module: module.clone(), found: Vec::new() };
            names.visit_file(&syn::parse_file(&fs::read_to_string(&path).unwrap()).unwrap());
            files.insert(module, names.found);
        }
    }
}

struct Names {
    module: Route,
    found: Vec<Route>,
}

impl Names {
    /// A name of another crate's is taken for one in this module, where it does no harm.
    fn add(&mut self, written: impl IntoIterator<Item = String>) {
        let mut route = self.module.clone();
        for step in written {
            match &*step {
                "crate" => route.clear(),
                "super" => drop(route.pop()),
                "self" => {}
                _ => route.push(step),
            }
        }
        self.found.push(route);
    }

    fn add_tree(&mut self, start: &[String], tree: &UseTree) {
        let with = |step: &syn::Ident| [start, &[step.to_string()]].concat();
        match tree {
            UseTree::Path(path) => self.add_tree(&with(&path.ident), &path.tree),
            UseTree::Name(name) => self.add(with(&name.ident)),
            UseTree::Rename(name) => self.add(with(&name.ident)),
            UseTree::Group(all) => all.items.iter().for_each(|one| self.add_tree(start, one)),
            UseTree::Glob(_) => self.add(start.to_vec()),
        }
    }
}

impl Visit<'_> for Names {
    fn visit_item_use(&mut self, item: &ItemUse) {
        self.add_tree(&[], &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.add(path.segments.iter().map(|segment| segment.ident.to_string()));
        syn::visit::visit_path(self, path);
    }

    fn visit_item_mod(&mut self, item: &ItemMod) {
        if item.ident != "tests" {
            self.module.push(item.ident.to_string());
            syn::visit::visit_item_mod(self, item);
            self.module.pop();
        }
    }
}

/// The file that defines a name, through any that pass it on.
fn home<'a>(files: &'a Files, name: &'a [String]) -> &'a [String] {
    let depth = (0..=name.len()).rfind(|&depth| files.contains_key(&name[..depth])).unwrap();
    let (file, rest) = name.split_at(depth);
    let is_elsewhere = |other: &&Route| {
        let is_a_file_below = |depth| other.get(..=depth).is_some_and(|at| files.contains_key(at));
        rest.first().is_some_and(|item| other.last() == Some(item))
            && (!other.starts_with(file) || is_a_file_below(depth))
    };
    files[file].iter().find(is_elsewhere).map_or(file, |other| home(files, other))
}

/// Each import between two members of one folder. A folder stands for all that is in it.
fn imports(files: &Files) -> BTreeSet<(String, String)> {
    let each = files
        .iter()
        .flat_map(|(file, names)| names.iter().map(move |name| (file, home(files, name))));
    let apart = each.filter_map(|(from, to)| {
        let at = from.iter().zip(to).position(|(from, to)| from != to)?;
        Some((from[..=at].join("/"), to[..=at].join("/")))
    });
    apart.collect()
}

/// For each row, its modules and what they may import.
fn map() -> Vec<[Vec<&'static str>; 2]> {
    let page = include_str!("../docs/internals.md");
    let rows = page
        .lines()
        .skip_while(|line| !line.starts_with("| `"))
        .take_while(|line| line.starts_with('|'));
    let names = |cell: &'static str| cell.split('`').skip(1).step_by(2).collect();
    rows.map(|row| [1, 3].map(|at| names(row.split('|').nth(at).unwrap()))).collect()
}

#[test]
fn the_map_has_every_module_and_folder() {
    let is_folder = |module: &Route| {
        LIBRARY.keys().any(|file| file.split_last().is_some_and(|file| file.1 == module))
    };
    let wanted =
        LIBRARY.keys().filter(|module| module.len() == 1 || module.len() > 1 && is_folder(module));
    let listed = map().into_iter().flat_map(|[modules, _]| modules).map(str::to_owned);
    assert_eq!(BTreeSet::from_iter(listed), wanted.map(|module| module.join("/")).collect());
}

#[test]
fn each_module_imports_just_what_the_map_says() {
    let map = map();
    let beyond_base =
        |import: &(String, String)| !import.0.contains('/') && !map[0][0].contains(&&*import.1);
    let found: BTreeSet<_> = imports(&LIBRARY).into_iter().filter(beyond_base).collect();
    let listed = map.iter().flat_map(|[modules, allowed]| {
        allowed.iter().map(|to| (modules[0].to_owned(), to.to_string()))
    });
    assert_eq!(&found ^ &listed.collect(), BTreeSet::new());
}

/// The imports that are part of a cycle: those left after trimming away the ends of every chain.
fn cycles(files: &Files) -> BTreeSet<(String, String)> {
    let mut left = imports(files);
    assert!(!left.is_empty());
    loop {
        let (importers, imported): (BTreeSet<_>, BTreeSet<_>) = left.iter().cloned().unzip();
        let before = left.len();
        left.retain(|(from, to)| imported.contains(from) && importers.contains(to));
        if left.len() == before {
            return left;
        }
    }
}

#[test]
fn imports_run_one_way() {
    for files in [&*LIBRARY, &read_crate("../cli/src"), &read_crate("../macros/src")] {
        assert_eq!(cycles(files), BTreeSet::new());
    }
}
