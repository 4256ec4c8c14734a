//! tcpdump's filters, compiled and run by the libpcap that DPDK's pcap driver uses.
//!
//! It is loaded when first needed, so that only a graph with a filter depends on it.

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::sync::OnceLock;

const ETHERNET: c_int = 1;
const RAW_IP: c_int = 12;
const LONGEST_PACKET: c_int = 65_535;

#[repr(C)]
struct Program {
    length: c_uint,
    /// Each is a `struct bpf_insn`, of 8 bytes.
    instructions: *mut u64,
}

struct Library {
    open_dead: unsafe extern "C" fn(c_int, c_int) -> *mut c_void,
    compile: unsafe extern "C" fn(*mut c_void, *mut Program, *const c_char, c_int, u32) -> c_int,
    error: unsafe extern "C" fn(*mut c_void) -> *const c_char,
    free: unsafe extern "C" fn(*mut Program),
    close: unsafe extern "C" fn(*mut c_void),
    run: unsafe extern "C" fn(*const u64, *const u8, c_uint, c_uint) -> c_uint,
}

/// # Safety
/// `F` is the type of the function `name` in the open `library`.
unsafe fn function<F>(library: *mut c_void, name: &CStr) -> Option<F> {
    // SAFETY: the caller's promise; a function pointer is as large as any other.
    unsafe {
        let address = libc::dlsym(library, name.as_ptr());
        (!address.is_null()).then(|| std::mem::transmute_copy(&address))
    }
}

fn library() -> Option<&'static Library> {
    static LIBRARY: OnceLock<Option<Library>> = OnceLock::new();
    // SAFETY: the library is never closed, and the types are those of <pcap/pcap.h> and <pcap/bpf.h>.
    let load = || unsafe {
        let opened = [c"libpcap.so.0.8", c"libpcap.so.1"]
            .into_iter()
            .map(|name| libc::dlopen(name.as_ptr(), libc::RTLD_NOW));
        let library = { opened }.find(|library| !library.is_null())?;
        Some(Library {
            open_dead: function(library, c"pcap_open_dead")?,
            compile: function(library, c"pcap_compile")?,
            error: function(library, c"pcap_geterr")?,
            free: function(library, c"pcap_freecode")?,
            close: function(library, c"pcap_close")?,
            run: function(library, c"bpf_filter")?,
        })
    };
    LIBRARY.get_or_init(load).as_ref()
}

/// A compiled filter.
pub struct CaptureFilter {
    library: &'static Library,
    instructions: Vec<u64>,
}

impl CaptureFilter {
    /// For Ethernet frames, or else for bare IP packets. The error is libpcap's.
    pub fn new(expression: &str, is_ethernet: bool) -> Result<Self, String> {
        let library = library().ok_or("libpcap is not installed")?;
        let expression = CString::new(expression).map_err(|_| "it holds a NUL byte")?;
        let mut program = Program { length: 0, instructions: std::ptr::null_mut() };
        // SAFETY: the handle is used only until it is closed, and the program is copied before it is freed.
        // Its memory comes from `malloc`, so it is aligned.
        unsafe {
            let handle =
                (library.open_dead)(if is_ethernet { ETHERNET } else { RAW_IP }, LONGEST_PACKET);
            if handle.is_null() {
                return Err("libpcap is out of memory".into());
            }
            let compiled =
                if (library.compile)(handle, &mut program, expression.as_ptr(), 1, u32::MAX) == 0 {
                    let instructions =
                        std::slice::from_raw_parts(program.instructions, program.length as usize)
                            .to_vec();
                    (library.free)(&mut program);
                    Ok(Self { library, instructions })
                } else {
                    Err(crate::error::string((library.error)(handle)))
                };
            (library.close)(handle);
            compiled
        }
    }

    /// Whether the filter takes this packet.
    pub fn matches(&self, packet: &[u8]) -> bool {
        let length = packet.len() as c_uint;
        // SAFETY: libpcap made the program, and checks each of its loads against the length.
        unsafe {
            (self.library.run)(self.instructions.as_ptr(), packet.as_ptr(), length, length) != 0
        }
    }
}
