import assert from "node:assert/strict";
import { complaints, RECOVERY } from "./console.js";

Deno.test("a console line is a complaint unless it is routine or expected", () => {
  const routine = "HAMMER(T) mounted clean, no recovery needed\n    ERR(00)->allocated 0\n";
  assert.deepEqual(complaints(routine), []);
  for (const line of ["    ERR(00)->allocated 3", "panic: assertion failed", "something new"]) {
    assert.deepEqual(complaints(`${routine}${line}\n`, { expect: RECOVERY }), [line]);
  }
  const recovered = "HAMMER(T) recovery complete";
  assert.deepEqual(complaints(recovered), [recovered]);
  assert.deepEqual(complaints(recovered, { expect: RECOVERY }), []);
});

Deno.test("while the guest boots, only alarming console lines are complaints", () => {
  const text = "sio0: type 16550A\nWARNING: / was not properly dismounted\n";
  assert.deepEqual(complaints(text, { booting: true }), ["WARNING: / was not properly dismounted"]);
});
