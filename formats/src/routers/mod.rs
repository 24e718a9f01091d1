//! Routers of any make.
//!
//! Readers only parse: [`linux`], [`vendors`] and [`firewall`] from what [`show`] finds in a [`folder`], and
//! `live` from a running kernel. Each fills the one [`model`]. Then [`resolve`] settles next hops that name no
//! interface, [`wiring`] finds who is on each link, and [`lower`] turns all that into rules.

#[cfg(target_os = "linux")]
mod collect;
mod draft;
mod firewall;
mod folder;
mod linux;
#[cfg(target_os = "linux")]
mod live;
mod lower;
mod model;
#[cfg(all(test, has_data))]
mod public_data;
mod remarks;
mod resolve;
mod show;
mod vendors;
mod wiring;

use std::path::Path;
use std::sync::Arc;

#[cfg(target_os = "linux")]
pub use collect::capture;
pub(crate) use folder::{
    NAMELESS, detect, detect_anywhere, holds_output, is_named_in, is_of_one_router, is_output,
    starts_output,
};
#[cfg(target_os = "linux")]
pub use live::{Namespaces, RoutingChange};

use self::lower::{Lowered, Plan};
use self::model::{Router, System};
use crate::devices::{Devices, Entries};
use crate::error::{Error, Place};
use crate::stream::format::Format;
use crate::stream::import::Import;

/// Imports one or more files and folders. Each router is one atomic change.
pub(crate) fn read(paths: &[&Path], import: &mut Import) -> Result<(Devices, Format), Error> {
    let (place, options) = (Place::of(paths[0]), import.options().clone());
    let (mut routers, cables) = folder::read_all(paths, import)?;
    routers.iter_mut().for_each(|router| router.leave_out(&options));
    resolve::next_hops(&mut routers);
    linux::doubt_static_neighbours(&mut routers);
    let plan = Plan::new(&routers, &cables, false)?;
    for remark in remarks::on_folder(&routers, &plan, &options) {
        import.notice(place.notice(remark));
    }
    let mut devices = plan.topology.finish(&place)?;
    devices.scope = remarks::scope(&routers, false);
    let is_linux = routers.iter().all(|router: &Router| router.system == System::Linux);
    let (mut entries, mut any_values) = (Entries::default(), Vec::new());
    // A router's tables are freed as soon as its rules stand in for them.
    for (router, layout) in routers.into_iter().zip(plan.layouts) {
        let mut lowered = Lowered::new(options.keep_entries);
        layout.all(&router, &mut lowered);
        for (place, what) in &lowered.unsupported {
            import.unsupported(place, what)?;
        }
        for (doubt, prefixes) in lowered.doubts {
            import.doubt(
                router.place.notice(&*doubt),
                &router.name,
                prefixes.into_iter().collect(),
            );
        }
        entries.extend(lowered.entries.into_iter().flatten());
        import.insert(&router.place, lowered.rules);
        any_values.extend(layout.any_values);
    }
    import.write_any_values(&place, &any_values, &mut devices);
    devices.entries.push(Arc::new(entries));
    Ok((devices, if is_linux { Format::Linux } else { Format::Routers }))
}
