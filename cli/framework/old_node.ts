/** What the command line uses and Node 20 lacks. The library must do without. */
Promise.withResolvers ??= <T>(): PromiseWithResolvers<T> => {
  const ends = {} as PromiseWithResolvers<T>;
  ends.promise = new Promise((resolve, reject) => Object.assign(ends, { resolve, reject }));
  return ends;
};

Uint8Array.prototype.toHex ??= function (this: Uint8Array): string {
  return Array.from(this, (byte) => byte.toString(16).padStart(2, "0")).join("");
};

Promise.try ??= (action, ...args) => new Promise((resolve) => resolve(action(...args) as never));
