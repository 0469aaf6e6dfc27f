# Makes a project and files an issue through Redmine's web pages, reads the pages that show it, and prints all subjects.
word = ARGV.fetch(0)
User.find_by!(login: 'admin').update!(must_change_passwd: false)
ActionController::Base.allow_forgery_protection = false
browser = ActionDispatch::Integration::Session.new(Rails.application)

visit = lambda do |method, path, status, params = {}|
  browser.process(method, path, params: params)
  abort "#{path}: #{browser.status}\n#{File.readlines(Rails.application.config.paths['log'].first).last(30).join}" unless browser.status == status
  browser.response.body
end

visit.(:post, '/login', 302, username: 'admin', password: 'admin')
visit.(:post, '/projects', 302, project: { name: word, identifier: word })
visit.(:post, "/projects/#{word}/issues", 302, issue: { subject: word })
issue = URI(browser.response.location).path
visit.(:put, issue, 302, issue: { notes: 'Under way', done_ratio: 50 })
abort 'The note is missing' unless visit.(:get, issue, 200).include?('Under way')
abort 'The search found nothing' unless visit.(:get, '/search', 200, q: word).include?(issue)
['/activity', '/my/page', "/projects/#{word}/issues/report"].each { |path| visit.(:get, path, 200) }

listed = ->(path, selector) { Nokogiri::HTML(visit.(:get, path, 200, sort: 'id')).css(selector).map(&:text) }
subjects = listed.('/issues', 'td.subject')
projects = listed.('/projects', '#projects-index a.project')
abort "The projects are #{projects}, and the issues #{subjects}" unless projects.sort == subjects.sort
puts "subjects: #{subjects.join(',')}"
