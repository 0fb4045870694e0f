/** The part of Linux's C library that only mounts need. */
import { UnsupportedError } from "../../core/fs/errors.ts";
import { loadLibc } from "./libc.ts";

/** A `nonblocking` call runs on another thread, so it may enter a mount that this process serves. */
const SYMBOLS = {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  socketpair: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  listen: { parameters: ["i32", "i32"], result: "i32" },
  accept4: { parameters: ["i32", "pointer", "pointer", "i32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  sendmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  recvmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  eventfd: { parameters: ["u32", "i32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  getpagesize: { parameters: [], result: "i32" },
  dup2: { parameters: ["i32", "i32"], result: "i32" },
  mount: { parameters: ["buffer", "buffer", "buffer", "u64", "buffer"], result: "i32" },
  umount2: { parameters: ["buffer", "i32"], result: "i32" },
  openlog: { parameters: ["buffer", "i32", "i32"], result: "void" },
  syslog: { parameters: ["i32", "buffer", "buffer"], result: "void" },
  pollLater: {
    name: "poll",
    parameters: ["buffer", "usize", "i32"],
    result: "i32",
    nonblocking: true,
  },
  openLater: { name: "open", parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
  closeLater: { name: "close", parameters: ["i32"], result: "i32", nonblocking: true },
  writeLater: {
    name: "write",
    parameters: ["i32", "buffer", "usize"],
    result: "i32",
    nonblocking: true,
  },
  syncfsLater: { name: "syncfs", parameters: ["i32"], result: "i32", nonblocking: true },
  fdatasyncLater: { name: "fdatasync", parameters: ["i32"], result: "i32", nonblocking: true },
  mountLater: {
    name: "mount",
    parameters: ["buffer", "buffer", "buffer", "u64", "buffer"],
    result: "i32",
    nonblocking: true,
  },
  umountLater: { name: "umount2", parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
} as const;

type Calls = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

let loaded: Calls | undefined;

/** Throws where there can be no mounts. */
export function mountLibc(): Calls {
  if (loaded) return loaded;
  if (!loadLibc()) throw new UnsupportedError("mounting needs Deno on Linux, with glibc");
  return loaded = Deno.dlopen("libc.so.6", SYMBOLS).symbols;
}
