// The reverse of packing.py: a table's values, row by row.
async function unpack({ shape: [rows, columns], unit, bytes }) {
  const text = atob(bytes);
  const squeezed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) squeezed[i] = text.charCodeAt(i);
  const stream = new Blob([squeezed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = rows * columns;
  const values = new Float64Array(count);
  const above = new Int32Array(columns);
  for (let row = 0, i = 0; row < rows; row++) {
    for (let column = 0, left = 0; column < columns; column++, i++) {
      let unsigned = 0;
      for (let at = i, shift = 0; at < planes.length; at += count, shift += 8) unsigned |= planes[at] << shift;
      left += (unsigned >>> 1) ^ -(unsigned & 1);
      above[column] += left;
      values[i] = above[column] * unit;
    }
  }
  return values;
}

// A copy of an object, with the arrays that it holds directly unpacked.
async function unpackAll(object) {
  const open = async ([key, value]) => [key, value?.bytes === undefined ? value : await unpack(value)];
  return Object.fromEntries(await Promise.all(Object.entries(object).map(open)));
}
