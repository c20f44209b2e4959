-- Finds frames in UDP and TCP, chooses the profile, and registers everything with Wireshark.

local TCP_PORT_TYPE = 2
local LONGEST_FRAME = 1048576

local function choices(values, labels)
    local rows = {}
    for index, value in ipairs(values) do rows[index] = {index, labels and labels[index] or value, index} end
    return rows
end
settings.prefs.profile = Pref.enum("Profile 协议配置", model.default_profile,
    "The CBTC standard in use. auto: as the site file says, or else the one under which a packet is valid. "
        .. "所用的CBTC标准。auto：按现场配置文件；未指定时，取能使该包合法的标准",
    choices(model.profiles), false)
settings.prefs.language = Pref.enum("Language 语言", model.default_language,
    "Of names and findings: en (English) or zh (Chinese). 名称和问题说明所用的语言：en（英文）或zh（中文）", choices({"en", "zh"}), false)

local function misfits(frame)
    for _, finding in ipairs(frame.findings) do
        if finding.code == "bad_length" then return true end
    end
    return false
end

-- Lower is better. A wrong checksum alone speaks for the layout, since all the sizes fit.
local function badness(frame)
    local sum = 0
    for _, finding in ipairs(frame.findings) do
        sum = sum + (finding.severity ~= "error" and 1 or finding.code == "bad_checksum" and 100 or 10000)
    end
    return sum
end

local function best_reading(roots, data, size)
    local best
    for _, root in ipairs(roots) do
        local frame = reader.read(root.layout, data, size)
        if not frame.findings[1] then return frame end
        if not best or badness(frame) < badness(best) then best = frame end
    end
    return best
end

-- `scope` numbers a set of codec options: 1 is the site's, and a port may have its own.
local function read_frame(codec, scope, data, size)
    local roots, first = codec.roots[scope], nil
    if not roots[1].profile then return best_reading(roots, data, size) end
    local wanted = settings.prefs.profile > 1 and model.profiles[settings.prefs.profile]
    for _, root in ipairs(roots) do
        if #roots == 1 or root.profile == wanted or (not wanted and reader.signature(root, data, 0) ~= "no") then
            local frame = reader.read(root.layout, data, size)
            frame.profile = root.profile
            if wanted or #roots == 1 then return frame end
            local values = frame.record.values
            local link = not root.strong and codec.ends and model.links[values[codec.ends[1]] or false]
            local known = link and link[values[codec.ends[2]] or false] or not root.strong and model.site_profile
            if known == root.profile or (not known and frame.errors == 0) then return frame end
            if not first or (misfits(first) and not misfits(frame)) then first = frame end
        end
    end
    return first or reader.read(roots[1].layout, data, size)
end

-- The root whose identifying fields fit best, and its verdict.
local function identify(codec, scope, data, at)
    local roots = codec.roots[scope]
    for _, root in ipairs(roots) do
        local verdict = reader.signature(root, data, at)
        if verdict ~= "no" then return root, verdict end
    end
    return roots[1], "no"
end

local function is_valid(codec, scope, data, at, size)
    return size and size > 0 and at + size <= #data and read_frame(codec, scope, data:sub(at + 1, at + size), size).errors == 0
end

-- For a codec whose header proves little: the size of the frame at byte `at` of `total`, if it reads well enough under
-- some root. It must have a right checksum, or no other fault than a wrong one.
local function sound_size(codec, scope, data, at, total)
    for _, root in ipairs(codec.roots[scope]) do
        local size = reader.frame_size(root.layout, data, at)
        if size and size > 0 and at + size <= total then
            local frame = reader.read(root.layout, data:sub(at + 1, at + size), size)
            local only_the_checksum = badness(frame) == 100 * #frame.findings
            local summed = frame.errors == 0 and frame.summed
            if summed or (only_the_checksum and (frame.summed or at + size == total or not frame.snapped)) then return size end
        end
    end
end

-- For a header that always wraps another frame. Its lengths must be right and the inner frame look right, as far as it
-- was captured. If that frame is valid, one right length will do.
local function wraps_a_frame(codec, scope, data, size)
    local inner, at = codec.roots[scope][1].layout.carries[1].codec, codec.wraps.header_bytes
    if #data < at or select(2, identify(inner, scope, data, at)) == "no" then return false end
    local right = 0
    for _, length in ipairs(codec.wraps.lengths) do
        if reader.number_at(length, data, length.start) + length.rest == size then right = right + 1 end
    end
    return right == #codec.wraps.lengths and size > at or right > 0 and is_valid(inner, scope, data, at, size - at)
end

-- Whether a frame of this codec starts at byte `at` of `total`, beyond reasonable doubt.
local function starts_here(codec, scope, data, at, total)
    if codec.wraps and at < total then return wraps_a_frame(codec, scope, data:sub(at + 1), total - at) end
    local root, verdict = identify(codec, scope, data, at)
    if verdict == "no" or verdict == "short" or verdict == "strong" then return verdict == "strong" end
    if codec.read_first then return sound_size(codec, scope, data, at, total) ~= nil end
    local size = reader.frame_size(root.layout, data, at)
    return size == total - at or is_valid(codec, scope, data, at, size == false and total - at or size)
end

-- A layer goes through its Proto's dissector, which puts it in frame.protocols and obeys "Enabled Protocols".
local pending
local function show_layer(codec, scope, tvb, size, pinfo, tree)
    pending = {scope = scope, size = size}
    codec.proto.dissector:call(tvb, pinfo, tree)
    pending = nil
end

-- By the fields that tell a codec's links apart, the first frame that carried a whole packet of it.
local known_links = {}

local function link_of(codec, data)
    local parts = {codec.name}
    for index, place in ipairs(codec.identity) do parts[index + 1] = data:sub(place[1], place[2]) end
    return table.concat(parts)
end

local function size_of(node) return math.floor((node.stop - node.start) / 8) end

local function claims(carried, scope, node, record, pinfo)
    local codec, data = carried.codec, node.value
    local root, verdict = identify(codec, scope, data, 0)
    if verdict == "no" or verdict == "short" or not carried.when(record.values) then return false end
    if not codec.identity then return true end
    -- With a wrong length, only a link already known to carry the codec tells a bad packet from private data.
    local link, size = link_of(codec, data), reader.frame_size(root.layout, data, 0)
    if size == size_of(node) then known_links[link] = known_links[link] or pinfo.number end
    return size and (known_links[link] or math.huge) <= pinfo.number
end

local function find_carried(codec, parent, scope, pinfo, found)
    for _, node in ipairs(parent) do
        if #node > 0 then find_carried(codec, node, scope, pinfo, found) end
        for _, carried in ipairs(parent.layout and node.step.kind == "opaque" and node.value ~= "" and parent.layout.carries or {}) do
            if carried.field == node.step.name and (codec.always_carries or claims(carried, scope, node, parent, pinfo)) then
                found[#found + 1] = {codec = carried.codec, node = node}
                break
            end
        end
    end
    return found
end

-- `size` is more than the tvb holds if the capture kept only the start of the frame.
local function show_frame(codec, scope, tvb, size, pinfo, tree, separator)
    display.set_language(settings.prefs.language)
    local frame = read_frame(codec, scope, tvb:raw(), size)
    local carried = find_carried(codec, frame.record, scope, pinfo, {})
    for index = carried[1] and #frame.findings or 0, 1, -1 do
        if carried[1].codec.lifts[codec.name .. "." .. frame.findings[index].code] then table.remove(frame.findings, index) end
    end
    display.show(codec, frame, tvb, pinfo, tree, separator)
    for _, inner in ipairs(carried) do
        show_layer(inner.codec, scope, display.range(tvb, inner.node):tvb(), size_of(inner.node), pinfo, tree)
    end
end

local function show_part(codec, scope, tvb, at, size, pinfo, tree)
    local captured = math.min(size, tvb:len() - at)
    if captured > 0 then show_frame(codec, scope, tvb(at, captured):tvb(), size, pinfo, tree, " | ") end
end

-- Some equipment joins frames in one datagram. From the first that fails, the rest is one piece.
local function dissect_datagram(codec, scope, tvb, at, pinfo, tree)
    local data, total = tvb:raw(), tvb:reported_len()
    while at < total do
        local size = reader.frame_size(identify(codec, scope, data, at).layout, data, at)
        if codec.read_first then
            size = sound_size(codec, scope, data, at, total) or total - at
        elseif not (size and at + size < total and codec.joined and is_valid(codec, scope, data, at, size)) then
            size = total - at
        end
        show_part(codec, scope, tvb, at, size, pinfo, tree)
        at = at + size
    end
end

local function skip_to_next_frame(codec, scope, tvb, data, at, pinfo, tree)
    local start = at + 1
    while start < #data and not starts_here(codec, scope, data, start, -1) do start = start + 1 end
    local text = {"bytes that start no frame: damage, or the rest of a frame that was not captured", "不是帧的开头：数据损坏，或帧的前一部分未被捕获"}
    display.set_language(settings.prefs.language)
    display.note(codec, tree:add(codec.proto, tvb(at, start - at)), "skipped", text)
    display.columns(codec, pinfo, string.format(display.say({"[%d bytes skipped]", "[跳过%d字节]"}), start - at), " | ")
    return start
end

local function dissect_stream(codec, scope, tvb, pinfo, tree)
    local data, at, total = tvb:raw(), 0, tvb:reported_len()
    while at < #data do
        local root, verdict = identify(codec, scope, data, at)
        local size = reader.frame_size(root.layout, data, at)
        if size == false then size = total - at end
        local believed = verdict ~= "no" and verdict ~= "damaged" and (size or 1) <= LONGEST_FRAME
        -- A damaged header's size still counts if the frame then ends where the data does, or another frame starts.
        local fits = size and size > 0 and (at + size == total
            or (at + size < total and (believed or starts_here(codec, scope, data, at + size, total))))
        if fits then
            show_part(codec, scope, tvb, at, size, pinfo, tree)
            at = at + size
        elseif not believed or size == 0 then
            at = skip_to_next_frame(codec, scope, tvb, data, at, pinfo, tree)
        elseif pinfo.can_desegment > 0 and #data == total then
            pinfo.desegment_offset = at
            pinfo.desegment_len = verdict ~= "short" and size and at + size - total or DESEGMENT_ONE_MORE_SEGMENT
            return
        else
            -- The rest was not captured, or reassembly is off. Neither is the sender's fault.
            return show_part(codec, scope, tvb, at, size or LONGEST_FRAME, pinfo, tree)
        end
    end
end

-- Kept only for flows on the ports of other protocols; see `settings.dissector`.
local taken_flows, shown_frame = {}, nil
local port_tables = {udp = DissectorTable.get("udp.port"), tcp = DissectorTable.get("tcp.port")}

local function transport_of(pinfo) return pinfo.port_type == TCP_PORT_TYPE and "tcp" or "udp" end

local function site_port(pinfo)
    local ports = model.ports[transport_of(pinfo)]
    return ports[pinfo.dst_port] or ports[pinfo.src_port]
end

local function dissect(codec, tvb, pinfo, tree)
    local port = site_port(pinfo)
    local scope = port and port.scope or 1
    shown_frame = pinfo.number
    if pinfo.port_type == TCP_PORT_TYPE then
        dissect_stream(codec, scope, tvb, pinfo, tree)
    else
        dissect_datagram(codec, scope, tvb, port and port.codec == codec and port.prefix or 0, pinfo, tree)
    end
    return tvb:len()
end

local function recognise(tvb)
    local data = tvb:raw()
    for _, codec in ipairs(model.codecs) do
        if not codec.own and starts_here(codec, 1, data, 0, tvb:reported_len()) then return codec end
    end
end

local function register(codec)
    display.register(codec)
    -- Called for a carried layer, a site's port, "Decode As", and the later packets of a flow once it is recognised.
    function codec.proto.dissector(tvb, pinfo, tree)
        local layer = pending
        pending = nil
        if layer then
            show_frame(codec, layer.scope, tvb, layer.size, pinfo, tree, " / ")
            return tvb:len()
        end
        -- An ICMP error quotes the packet that failed, which would show as a duplicate.
        if pinfo.in_error_pkt or tvb:len() == 0 then return 0 end
        return dissect(not codec.own and not site_port(pinfo) and recognise(tvb) or codec, tvb, pinfo, tree)
    end
    local function heuristic(tvb, pinfo, tree)
        if pinfo.in_error_pkt or tvb:len() == 0 then return false end
        local data = tvb:raw()
        if starts_here(codec, 1, data, 0, tvb:reported_len()) then
            pinfo.conversation = codec.proto
            dissect(codec, tvb, pinfo, tree)
            return true
        end
        -- A segment too short to judge is looked at again together with the next.
        local root, verdict = identify(codec, 1, data, 0)
        if verdict == "short" and codec.streamed and pinfo.can_desegment > 0 and #data == tvb:reported_len()
            and #reader.read(root.layout, data, reader.frame_size(root.layout, data, 0) or LONGEST_FRAME).findings == 0 then
            pinfo.desegment_offset, pinfo.desegment_len = 0, DESEGMENT_ONE_MORE_SEGMENT
            return true
        end
        return false
    end
    for transport, ports in pairs(port_tables) do
        ports:add_for_decode_as(codec.proto)
        if not codec.own then codec.proto:register_heuristic(transport, heuristic) end
    end
end

for _, codec in ipairs(model.codecs) do register(codec) end
for transport, ports in pairs(model.ports) do
    for number, port in pairs(ports) do port_tables[transport]:add(number, port.codec.proto) end
end

-- Wireshark asks the owner of a port before any heuristic. So look at such packets afterwards, and take the flow over.
local payloads = {udp = Field.new("udp.payload"), tcp = Field.new("tcp.payload")}
local icmp, icmpv6 = Field.new("icmp.type"), Field.new("icmpv6.type")

function settings.init() taken_flows, known_links = {}, {} end

function settings.dissector(_, pinfo, tree)
    local shown, transport = shown_frame == pinfo.number, transport_of(pinfo)
    shown_frame = nil
    local ports = port_tables[transport]
    if not (ports:get_dissector(pinfo.src_port) or ports:get_dissector(pinfo.dst_port)) or site_port(pinfo) then return 0 end
    local found = {payloads[transport]()}
    if #found == 0 or icmp() or icmpv6() then return 0 end
    local ends = {tostring(pinfo.src) .. " " .. pinfo.src_port, tostring(pinfo.dst) .. " " .. pinfo.dst_port}
    table.sort(ends)
    local flow = transport .. " " .. table.concat(ends, " ")
    if shown then taken_flows[flow] = taken_flows[flow] or 0 end
    if shown or (taken_flows[flow] or pinfo.number) ~= pinfo.number then return 0 end
    local range = found[#found].range
    local tvb = range and range:len() > 0 and range:tvb()
    local codec = tvb and recognise(tvb)
    if codec then
        taken_flows[flow], pinfo.conversation = pinfo.number, codec.proto
        dissect_datagram(codec, 1, tvb, 0, pinfo, tree)
    end
    return 0
end
register_postdissector(settings)
