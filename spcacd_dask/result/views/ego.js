// A node with its neighbours around it. The page holds the closest of them that it also lists.
const EGO = { width: 760, height: 520, ring: 120, nameLength: 22 };

function pie([x, y], radius, memberships) {
  const total = memberships.reduce((sum, [, weight]) => sum + weight, 0);
  const whole = memberships.length < 2;
  let turned = 0;
  const slices = (whole ? [] : memberships).map(([number, weight]) => {
    const angles = [turned, turned + (2 * Math.PI * weight) / total];
    const [first, last] = angles.map((angle) => [x + radius * Math.sin(angle), y - radius * Math.cos(angle)]);
    turned = angles[1];
    const large = Number(weight > total / 2);
    return drawn("path", { d: `M${x} ${y}L${first}A${radius} ${radius} 0 ${large} 1 ${last}Z`, fill: colourOf(number) });
  });
  return whole ? [drawn("circle", { cx: x, cy: y, r: radius, fill: colourOf(memberships[0]?.[0]) })] : slices;
}

function strongestOf(at) {
  return data.nodes[at][2].reduce((best, own) => (own[1] > best[1] ? own : best), [undefined, 0])[0];
}

function egoPicture(centre) {
  if (!data.neighbours) {
    return make("p", "This page has no edges. To draw the node, use Result.plot(\"ego\") in Python.");
  }
  const around = [...data.neighbours[centre]].sort((a, b) => (strongestOf(a) ?? -1) - (strongestOf(b) ?? -1));
  const middle = [EGO.width / 2, EGO.height / 2];
  const onRing = (angle, radius) => [middle[0] + radius * Math.cos(angle), middle[1] + radius * Math.sin(angle)];
  const spokes = [];
  const neighbours = around.map((at, place) => {
    const angle = (2 * Math.PI * place) / around.length - Math.PI / 2;
    const isLeft = Math.cos(angle) < -1e-9; // There a name is turned over, so that it is not upside down.
    const [x, y] = onRing(angle, EGO.ring + 13);
    const transform = `rotate(${(angle * 180) / Math.PI - (isLeft ? 180 : 0)} ${x} ${y})`;
    spokes.push(drawn("path", { class: "spoke", d: `M${middle}L${onRing(angle, EGO.ring)}`, stroke: colourOf(strongestOf(at)) }));
    const element = drawn("g", { class: "neighbour" },
      drawn("title", {}, `${nameOf(at)}: in ${data.nodes[at][2].map(([number]) => idOf(number)).join(", ") || "none"}`),
      ...pie(onRing(angle, EGO.ring), 9, data.nodes[at][2]),
      drawn("text", { x, y, transform, "text-anchor": isLeft ? "end" : "start" }, cut(nameOf(at), EGO.nameLength)));
    return pressable(element, () => showNode(at));
  });
  const picture = drawn("svg", { viewBox: `0 0 ${EGO.width} ${EGO.height}`, width: EGO.width },
    ...spokes, ...neighbours, ...pie(middle, 24, data.nodes[centre][2]));
  const communities = [...new Set(around.map(strongestOf))].filter((number) => number !== undefined);
  const legend = communities.map((number) => make("span", communityLink(number), " ", shown(wordsOf(number))));
  const total = data.neighbour_counts[centre];
  const which = around.length < total ? `${around.length} of its ${count(total)} neighbours: the closest that this page holds.`
    : "All its neighbours.";
  const figure = make("figure", around.length ? picture : "", make("figcaption", `${which} `, ...spaced(legend)));
  figure.id = "ego";
  return figure;
}

document.querySelectorAll("#bridges button").forEach((element) =>
  element.addEventListener("click", () => {
    showNode(Number(element.dataset.node));
    document.getElementById("chosen").scrollIntoView();
  }));
