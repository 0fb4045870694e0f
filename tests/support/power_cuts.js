/** Records what is written to some devices, to find out what a power cut at each write would leave. */
import { ForwardingDevice } from "../../core/device/device.ts";
import { FaultDevice } from "../../core/device/fault_device.ts";

class RecordingDevice extends ForwardingDevice {
  constructor(inner, record) {
    super(inner);
    this.record = record;
  }
  write(offset, bytes) {
    const copy = new Uint8Array(bytes);
    this.record((device) => device.write(offset, copy));
    super.write(offset, bytes);
  }
  zero(offset, length) {
    this.record((device) => device.zero(offset, length));
    super.zero(offset, length);
  }
  flush() {
    this.record(undefined);
  }
}

export class Recorder {
  /** A flush is a call without `write`. */
  log = [];
  #originals;

  /** The `SparseDevice`s stay as they are. Write to `devices` instead. */
  constructor(originals) {
    this.#originals = originals.map((device) => device.clone());
    this.devices = originals.map((device, index) =>
      new RecordingDevice(device.clone(), (write) => this.log.push({ index, write }))
    );
  }

  get flushes() {
    return this.log.filter(({ write }) => !write).length;
  }

  /** Gives what survives a cut just after each call that `wanted` accepts, by default each write. */
  *cuts(seed, wanted = (at) => this.log[at].write) {
    const durable = this.#originals.map((device) => device.clone());
    const unflushed = durable.map(() => []);
    for (const [at, { index, write }] of this.log.entries()) {
      if (write) unflushed[index].push(write);
      else for (const earlier of unflushed[index].splice(0)) earlier(durable[index]);
      if (!wanted(at)) continue;
      // The last write before a flush is where a commit turns, so it is cut in more ways.
      for (let variant = write && !this.log[at + 1]?.write ? 4 : 1; variant > 0; variant--) {
        const survivors = durable.map((device, i) => {
          const survivor = device.clone();
          const faulty = new FaultDevice(survivor, {
            seed: seed * 1e6 + at * 8 + variant + i * 1e5,
          });
          for (const earlier of unflushed[i]) earlier(faulty);
          faulty.cutPower();
          return survivor;
        });
        yield { at, survivors, context: `seed ${seed}, call ${at}, variant ${variant}` };
      }
    }
  }
}
