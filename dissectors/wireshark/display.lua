-- Puts a frame that `reader` has read into Wireshark's tree and columns.

local display = {}
local floor, format = math.floor, string.format
local CHECKSUM_STATUS = {[0] = "Bad", [1] = "Good", [2] = "Unverified"}
local LONGEST_HEX, LONGEST_LABEL = 24, 190
local language = 1

function display.set_language(index) language = index end

local function say(text) return text[language] ~= "" and text[language] or text[1] end
display.say = say

-- Wireshark cuts a long label at a byte, which may be inside a character.
local function clipped(text)
    return #text <= LONGEST_LABEL and text or text:sub(1, LONGEST_LABEL):gsub("[\192-\255][\128-\191]*$", "") .. "..."
end

local function site_name(step, value)
    local names = step.identifies and value ~= step.unset and model.names[step.identifies]
    return names and names[value] and say(names[value])
end

local function make_field(spec)
    if spec.type == "bytes" then return ProtoField.bytes(spec.filter, spec.name, base.NONE, spec.about) end
    if spec.type == "none" then return ProtoField.none(spec.filter, spec.name, spec.about) end
    local names = spec.status and CHECKSUM_STATUS or {}
    for value, text in pairs(model.names[spec.identifies or ""] or {}) do names[value] = text[1] end
    for value, text in pairs(spec.names or {}) do names[value] = text end
    local radix = spec.hex and base.HEX or base.DEC
    if next(names) == nil or spec.type:sub(-2) == "64" then names = nil end
    if spec.unit and not names and not spec.hex then radix, names = base.UNIT_STRING, {" " .. spec.unit} end
    return ProtoField[spec.type](spec.filter, spec.name, radix, names, nil, spec.about)
end

-- Gives the codec its Proto, with every field and every kind of finding.
function display.register(codec)
    local prefix = ""
    local made, proto = pcall(Proto, codec.name, codec.description)
    if not made then
        -- A project's own layout may have the name of one of Wireshark's protocols.
        prefix = "railgram_"
        proto = Proto(prefix .. codec.name, codec.description .. " (railgram)")
    end
    local fields, experts = {}, {}
    for index, spec in ipairs(codec.fields) do
        spec.filter = prefix .. spec.filter
        spec.handle = make_field(spec)
        fields[index] = spec.handle
    end
    local severities = {error = expert.severity.ERROR, warning = expert.severity.WARN, info = expert.severity.NOTE}
    codec.experts = {}
    for index, finding in ipairs(codec.findings) do
        local code, severity = finding[1], finding[2]
        local group = code == "bad_checksum" and expert.group.CHECKSUM or expert.group.PROTOCOL
        experts[index] = ProtoExpert.new(prefix .. codec.name .. "." .. code, (code:gsub("_", " ")), group, severities[severity])
        codec.experts[code .. " " .. severity] = experts[index]
    end
    proto.fields, proto.experts, codec.proto = fields, experts, proto
end

local function wide_value(node)
    return node.step.signed and Int64.new(node.low, node.high) or UInt64.new(node.low, node.high)
end

local function raw_text(node)
    local step, value = node.step, node.bytes or node.value
    if node.bytes then
        local digits = value:sub(1, LONGEST_HEX):gsub(".", function(c) return format("%02x", c:byte()) end)
        return value == "" and '""' or #value > LONGEST_HEX and digits .. "..." or digits
    end
    if not (step.hex or (value == step.unset and value > 255)) or value < 0 then return node.low and tostring(wide_value(node)) or format("%.0f", value) end
    local digits = node.low and format("%08X%08X", node.high, node.low) or format("%08X", value)
    return "0x" .. digits:sub(-floor((step.bits + 3) / 4))
end

local function single(bits)
    local exponent, fraction = floor(bits / 2 ^ 23) % 256, bits % 2 ^ 23 / 2 ^ 23
    if exponent == 255 and fraction > 0 then return "nan" end
    local size = exponent == 255 and math.huge or exponent == 0 and fraction * 2 ^ -126 or (1 + fraction) * 2 ^ (exponent - 127)
    return (bits >= 2 ^ 31 and "-" or "") .. format("%.7g", size)
end

local function flag_names(node)
    local names, found = model.names[node.step.flags] or {}, {}
    for bit = 0, node.step.bits - 1 do
        local word = not node.low and node.value or bit < 32 and node.low or node.high
        if floor(word / 2 ^ (bit % 32)) % 2 == 1 then
            found[#found + 1] = names[bit] and say(names[bit]) or format(say({"bit %d", "第%d位"}), bit)
        end
    end
    return found[1] and table.concat(found, say({", ", "、"}))
end

local function meaning(node)
    local step, value = node.step, node.value
    if type(value) == "string" then
        return step.text and value:find("^[ -~]+$") and '"' .. value .. '"' or nil
    end
    if step.floating then return single(value) end
    if step.flags then return flag_names(node) end
    local label = step.labels and step.labels[value]
    return site_name(step, value) or (label and say(label))
        or (step.unit and format("%.10g %s", value * step.scale, say(step.unit)))
end

local function field_name(step)
    return language == 2 and step.zh and step.zh ~= "" and step.zh .. " " .. step.name or step.name
end

local function field_text(node)
    local raw, meant = raw_text(node), meaning(node)
    local repeats = meant and meant:sub(1, #raw + 1) == raw .. " "
    return field_name(node.step) .. ": " .. (repeats and meant or meant and meant .. " (" .. raw .. ")" or raw)
end

local function finding_text(finding)
    local node, reason = finding.node, say(finding.reason)
    local name, place = field_name(node.step), floor(node.start / 8)
    if node.value == nil or type(node.value) == "table" then
        return language == 2 and format("第%d字节处的%s：%s", place, name, reason) or format("%s at byte %d %s", name, place, reason)
    end
    return language == 2 and format("第%d字节处的%s为%s；%s", place, name, raw_text(node), reason)
        or format("%s at byte %d is %s; %s", name, place, raw_text(node), reason)
end

-- The bytes that hold a node, kept inside what was captured.
function display.range(tvb, node)
    local first = math.min(floor(node.start / 8), tvb:len())
    local size = math.min(floor((node.stop + 7) / 8), tvb:len()) - first
    return size > 0 and tvb(first, size) or tvb(0, 0)
end

-- The styles are those of `Phrase` in schema/summaries.py.
local function slot_text(slot, phrase, record)
    local node = not slot.value and record.nodes[slot.name]
    local value = node and node.value or slot.value(record.values)
    if slot.style == "id" then
        return site_name(node.step, value) or format(value > 0xFFFF and "0x%08X" or "%.0f", value)
    elseif slot.style and not (node and node.low) then
        return format("%" .. slot.style:gsub("d", ".0f"), value)
    elseif node then
        return meaning(node) or raw_text(node)
    end
    return phrase.names and phrase.names[value] and say(phrase.names[value]) or format("%.14g", value)
end

local function details(record)
    local said = {}
    for _, phrase in ipairs(record.layout.phrases or {}) do
        for _, about in ipairs(phrase.each and (record.nodes[phrase.each] or {}) or {record}) do
            if phrase.when(about.values) then
                local words = {}
                for index, part in ipairs(phrase.parts[language]) do
                    words[index] = type(part) == "string" and part or slot_text(part, phrase, about)
                end
                said[#said + 1] = table.concat(words)
            end
        end
    end
    return table.concat(said, record.parent and ", " or " ")
end

local function record_text(record)
    local text, node = details(record), record.nodes[record.layout.titled_by or false]
    local title = say(node and node.step.labels and node.step.labels[node.value] or record.layout.title)
    return title .. (text == "" and "" or record.parent and " (" .. text .. ")" or " " .. text)
end

local function add_nodes(tvb, tree, parent, visible)
    for _, node in ipairs(parent) do
        local step = node.step
        if node.layout then
            node.item = tree:add(node.layout.field.handle, display.range(tvb, node))
            if visible then node.item:set_text(clipped(step.kind == "nested" and field_name(step) or record_text(node))) end
            add_nodes(tvb, node.item, node, visible)
        elseif step.kind == "list" then
            add_nodes(tvb, tree, node, visible)
        elseif node.value ~= "" then
            local range = display.range(tvb, node)
            if node.bytes and (node.start % 8 ~= 0 or node.stop % 8 ~= 0) then
                node.item = tree:add(step.field.handle, ByteArray.new(node.bytes, true):tvb(step.name)())
            elseif node.bytes then
                node.item = tree:add(step.field.handle, range)
            else
                node.item = tree:add(step.field.handle, range, node.low and wide_value(node) or node.value)
            end
            if visible then node.item:set_text(clipped(field_text(node))) end
            if step.status then
                local status = not node.computed and 2 or node.computed == node.value and 1 or 0
                node.item:add(step.status.handle, range, status):set_generated()
            end
        end
    end
end

local function summary(codec, frame)
    local words, messages = {record_text(frame.record)}, {}
    if codec.label then table.insert(words, 1, codec.label) end
    for _, node in ipairs(frame.record) do
        for _, item in ipairs(node.step.kind == "list" and node.step.layout and node.step.layout.branches and node or {}) do
            if #messages < 16 then messages[#messages + 1] = record_text(item) end
        end
    end
    words[#words + 1] = #messages > 0 and table.concat(messages, "; ") or nil
    words[#words + 1] = frame.profile and "[" .. frame.profile .. "]" or nil
    for _, finding in ipairs(frame.findings) do
        if finding.severity == "error" then
            words[#words + 1] = "[" .. finding.code:gsub("_", " ") .. ": " .. field_name(finding.node.step) .. "]"
            break
        end
    end
    return table.concat(words, " ")
end

function display.note(codec, item, code, text)
    item:add_proto_expert_info(codec.experts[code .. " info"], say(text))
end

-- The fence keeps what earlier frames and layers of the same packet have said.
function display.columns(codec, pinfo, text, separator)
    pinfo.cols.protocol = codec.column
    pinfo.cols.info:clear()
    pinfo.cols.info:append((tostring(pinfo.cols.info) == "" and "" or separator) .. text)
    pinfo.cols.info:fence()
end

function display.show(codec, frame, tvb, pinfo, tree, separator)
    local text, top = summary(codec, frame), tree:add(codec.proto, tvb())
    if top.visible then top:set_text(clipped(codec.description .. ", " .. record_text(frame.record))) end
    top:add(frame.record.layout.field.handle, tvb(0, 0)):set_hidden()
    -- Most packets are only listed. Their fields are wanted if a filter or column names one.
    if top.visible or tree:referenced(codec.proto.dissector) then add_nodes(tvb, top, frame.record, top.visible) end
    for _, finding in ipairs(frame.findings) do
        local item = finding.node.item or top
        item:add_proto_expert_info(codec.experts[finding.code .. " " .. finding.severity], clipped(finding_text(finding)))
    end
    if frame.snapped then
        display.note(codec, top, "snapped", {"cut by snap length, or not reassembled", "被抓包长度截断，或未重组"})
    end
    display.columns(codec, pinfo, text, separator)
end

return display
