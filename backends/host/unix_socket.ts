/**
 * Local sockets that keep the bounds of packets, carry descriptors and know their peer. Their names
 * are abstract, so a process that is killed leaves nothing behind. No call waits.
 */
import { encodeName } from "../../core/fs/names.ts";
import { attempt, C, check, errno, lastError } from "./libc.ts";
import { mountLibc } from "./libc_mount.ts";
import { closeWatched, ready } from "./readiness.ts";

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_SEQPACKET = 5;
const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const SCM_RIGHTS = 1;
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x4000_0000;
const BACKLOG = 64;
const FLAGS = C.O_CLOEXEC | C.O_NONBLOCK;
/** The fields of `struct msghdr`, as indexes of 64-bit words. */
const MESSAGE = { iov: 2, iovlen: 3, control: 4, controllen: 5, words: 7 };
/** A `struct cmsghdr` with one descriptor, as 32-bit words. */
const RIGHTS = { bytes: 20, fd: 4, words: 6 };

const message = new BigUint64Array(MESSAGE.words);
const vector = new BigUint64Array(2);
const rights = new Int32Array(new ArrayBuffer(4 * RIGHTS.words));

export class UnixSocket {
  /** -1 once it is closed. */
  fd: number;

  private constructor(fd: number) {
    this.fd = fd;
  }

  static listen(name: string): UnixSocket {
    const socket = UnixSocket.#create();
    const address = addressOf(name);
    check("bind", name, () => mountLibc().bind(socket.fd, address, address.length));
    check("listen", name, () => mountLibc().listen(socket.fd, BACKLOG));
    return socket;
  }

  /** Undefined if nobody listens. */
  static connect(name: string): UnixSocket | undefined {
    const socket = UnixSocket.#create();
    const address = addressOf(name);
    if (attempt(() => mountLibc().connect(socket.fd, address, address.length)) === 0) return socket;
    socket.close();
    return undefined;
  }

  /** Two ends of a stream, which a child process inherits. */
  static inheritedPair(): UnixSocket[] {
    const fds = new Int32Array(2);
    check("socketpair", "", () => mountLibc().socketpair(AF_UNIX, SOCK_STREAM, 0, fds));
    return [...fds].map((fd) => new UnixSocket(fd));
  }

  static #create(): UnixSocket {
    const type = SOCK_SEQPACKET | FLAGS;
    return new UnixSocket(check("socket", "", () => mountLibc().socket(AF_UNIX, type, 0)));
  }

  /** Undefined once this socket is closed. */
  async accept(): Promise<UnixSocket | undefined> {
    for (;;) {
      // Waiting first keeps a flood of callers from starving all else.
      if (this.fd >= 0) await ready([this.fd], C.POLLIN);
      if (this.fd < 0) return undefined;
      const fd = mountLibc().accept4(this.fd, null, null, FLAGS);
      if (fd >= 0) return new UnixSocket(fd);
    }
  }

  /** Who is at the other end, by the kernel's word. */
  peer(): { pid: number; uid: number } {
    const [ids, length] = [new Uint32Array(3), Uint32Array.of(12)];
    const call = (): number =>
      mountLibc().getsockopt(this.fd, SOL_SOCKET, SO_PEERCRED, ids, length);
    check("getsockopt", "", call);
    return { pid: ids[0], uid: ids[1] };
  }

  /** Sends a packet, and with it a copy of `fd`. False if there is no room for it now. */
  send(packet: Uint8Array, fd?: number): boolean {
    if (fd !== undefined) rights.set([RIGHTS.bytes, 0, SOL_SOCKET, SCM_RIGHTS, fd]);
    describe(packet, fd !== undefined);
    const flags = MSG_DONTWAIT | MSG_NOSIGNAL;
    if (attempt(() => mountLibc().sendmsg(this.fd, message, flags)) >= 0) return true;
    if (errno() === C.EAGAIN) return false;
    throw lastError("send", "a mount's socket");
  }

  /** Undefined if nothing has arrived. The length is 0 when the peer has gone. */
  receive(into: Uint8Array): { length: number; fd?: number } | undefined {
    describe(into, true);
    const flags = MSG_DONTWAIT | MSG_CMSG_CLOEXEC;
    const length = attempt(() => mountLibc().recvmsg(this.fd, message, flags));
    if (length < 0) return errno() === C.EAGAIN ? undefined : { length: 0 };
    return { length, fd: message[MESSAGE.controllen] > 0n ? rights[RIGHTS.fd] : undefined };
  }

  close(): void {
    if (this.fd >= 0) closeWatched(this.fd);
    this.fd = -1;
  }
}

function addressOf(name: string): Uint8Array {
  return Uint8Array.of(AF_UNIX, 0, 0, ...encodeName(name));
}

function describe(bytes: Uint8Array, withRights: boolean): void {
  vector.set([pointerTo(bytes), BigInt(bytes.length)]);
  message[MESSAGE.iov] = pointerTo(vector);
  message[MESSAGE.iovlen] = 1n;
  message[MESSAGE.control] = withRights ? pointerTo(rights) : 0n;
  message[MESSAGE.controllen] = withRights ? BigInt(rights.byteLength) : 0n;
}

function pointerTo(view: ArrayBufferView): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(view as Uint8Array<ArrayBuffer>));
}
